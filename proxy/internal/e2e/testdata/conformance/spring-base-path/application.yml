server:
  address: 127.0.0.1
  port: ${PORT}
spring.webflux.base-path: /edge
spring.cloud.gateway.server.webflux:
  discovery.locator.enabled: true
  routes:
    - {id: plain, uri: '${UP_A}', predicates: ['Path=/plain/**']}
    - {id: strip, uri: '${UP_A}', predicates: ['Path=/strip/**'], filters: [StripPrefix=1]}
    - {id: both, uri: '${UP_A}', predicates: ['Path=/both/**'], filters: [StripPrefix=2]}
spring.cloud.discovery.client.simple.instances:
  Shop: [{uri: '${UP_B}'}]
