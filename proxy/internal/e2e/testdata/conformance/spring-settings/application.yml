server:
  address: 127.0.0.1
  port: ${PORT}
spring.profiles.active: live
spring.profiles.group.live: eu
tag: none
spring.cloud.gateway.server.webflux:
  trusted-proxies: 127\..*
  x-forwarded: {host-enabled: false, prefix-enabled: false}
  loadbalancer.use404: true
  predicate.host.include-port: false
  httpclient.response-timeout: 400ms
  filter.remove-hop-by-hop.headers: [X-Drop, Connection, Keep-Alive, Transfer-Encoding]
  default-filters: ['AddRequestHeader=X-Tag,${tag}']
  discovery.locator:
    enabled: true
    predicates:
      - {name: Path, args: {pattern: "'/svc/' + serviceId + '/**'"}}
    filters:
      - StripPrefix=2
      - {name: AddRequestHeader, args: {name: "'X-Service'", value: serviceId}}
  routes:
    - {id: nobody, uri: 'lb://nobody', predicates: [Path=/nobody]}
    - {id: host, uri: '${UP_A}', predicates: [Path=/host, Host=a.test]}
    - {id: slow, uri: '${UP_A}', predicates: [Path=/slow]}
    - {id: patient, uri: '${UP_A}', predicates: [Path=/patient], metadata: {response-timeout: -1}}
    - id: by-route-id
      uri: ${UP_A}
      predicates: [Path=/breaker]
      filters: [{name: CircuitBreaker, args: {statusCodes: [500]}}]
    - {id: lost, uri: '${UP_DEAD}', predicates: [Path=/lost], filters: [{name: CircuitBreaker, args: {fallbackUri: 'forward:/nowhere'}}]}
spring.cloud.discovery.client.simple.instances:
  Shop: [{uri: '${UP_B}'}]
resilience4j.circuitbreaker:
  configs.touchy: {sliding-window-size: 1, minimum-number-of-calls: 1}
  instances.by-route-id.base-config: touchy
---
spring.config.activate.on-profile: eu & !us
tag: europe
---
spring.config.activate.on-profile: us
tag: america
