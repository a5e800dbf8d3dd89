server:
  address: 127.0.0.1
  port: ${PORT}
spring.application.name: edge
zuul:
  prefix: /api/
  retryable: true
  sensitive-headers: X-Private
  routes:
    named: {path: /named/**, service-id: shop, strip-prefix: false, custom-sensitive-headers: true}
    shop: {path: /store/**, strip-prefix: false, sensitive-headers: Cookie}
    variable: {path: '/users/{id}/orders', url: '${UP_A}'}
    single: {path: '/t?st/**', url: '${UP_A}', strip-prefix: false}
    pair: /pair/**=orders
    late: /late/**
spring.cloud.discovery.client.simple.instances:
  shop: [{uri: '${UP_A}'}]
  orders: [{uri: '${UP_B}'}]
  edge: [{uri: '${UP_B}'}]
shop.ribbon: {listOfServers: '${HOST_A}', retryableStatusCodes: '502,503', OkToRetryOnAllOperations: true}
orders.ribbon.listOfServers: ${HOST_B}
edge.ribbon.listOfServers: ${HOST_B}
late.ribbon.listOfServers: ${HOST_A}
ribbon.ReadTimeout: 5000
hystrix.command.late.execution.isolation.thread.timeoutInMilliseconds: 400
