server: {address: 127.0.0.1, port: '${PORT}'}
front.origins: https://a.test,https://b.test
paths.public: /open/**,/free/**
spring.cloud.discovery.client.simple.instances:
  shop: [{uri: '${UP_A}'}]
  Cart: [{uri: '${UP_B}'}]
spring.cloud.gateway.server.webflux:
  discovery.locator:
    enabled: true
    predicates: ["Path='/api/'+serviceId+'/**'"]
  globalcors.cors-configurations:
    "[/web/**]":
      allowed-origins: ${NO_SUCH_ORIGINS:${front.origins}}
      allowed-methods: [GET, POST, OPTIONS]
      allowed-headers: Content-Type,Authorization
      exposed-headers: [X-A, 'X-B, X-C']
      max-age: 0
    "[/any/**]":
      allowed-origins: '*'
      allowed-origin-patterns: 'https://*.a.test'
      allowed-methods: ['*']
  default-filters:
    - name: AddResponseHeader
      args: {name: X-Default, value: 'a, b'}
  routes:
    - {id: web, uri: '${UP_A}', predicates: ['Path=/web/**,/any/**']}
    - {id: public, uri: '${UP_A}', predicates: ['Path=${paths.public}']}
    - {id: fallback, uri: '${UP_A}', predicates: ['Path=${NO_SUCH_PATHS:/p/**,/q/**}']}
    - {id: capital, uri: 'lb://Cart', predicates: ['Path=/capital']}
    - {id: scheme, uri: 'lb:http://shop', predicates: ['Path=/scheme']}
    - {id: lbpath, uri: 'lb://shop/ignored', predicates: ['Path=/lbpath']}
    - {id: both, uri: '${UP_A}', predicates: ['Path=/both/**', 'Path=/*/x']}
    - {id: anchors, uri: '${UP_A}', predicates: ['Path=/anchors/**'], filters: ['RewritePath=^/anchors/(?<rest>.*)$, /$\{rest}']}
    - {id: optional, uri: '${UP_A}', predicates: ['Path=/optional/**'], filters: ['RewritePath=/optional/?(?<segment>.*), /v1/$\{segment}']}
    - {id: again, uri: '${UP_A}', predicates: ['Path=/again/**'], filters: ['RewritePath=/again, /x']}
    - {id: root, uri: '${UP_A}', predicates: ['Path=/root/**'], filters: ['RewritePath=/root, /']}
    - {id: docs, uri: '${UP_A}', predicates: ['Path=/docs/**'], filters: ['RewritePath=/docs/(?<path>.*), /$\{path}/v3/api-docs']}
    - {id: under, uri: '${UP_A}', predicates: ['Path=/under/{user_id}/{*rest}'], filters: ['SetPath=/u/{user_id}{rest}', 'AddRequestParameter=id, {user_id}']}
    - {id: prefix, uri: '${UP_A}', predicates: ['Path=/prefix/**'], filters: ['StripPrefix=1', 'PrefixPath=/']}
    - {id: many, uri: '${UP_A}', predicates: ['Path=/many/**'], filters: ['StripPrefix=5']}
    - {id: host, uri: '${UP_A}', predicates: ['Path=/host'], filters: ['SetRequestHeader=Host, other.test']}
    - {id: host2, uri: '${UP_A}', predicates: ['Path=/host2'], filters: ['SetRequestHeader=Host, other.test', 'PreserveHostHeader']}
    - {id: own, uri: '${UP_A}', predicates: ['Path=/own/**'], filters: ['AddRequestHeader=X-Forwarded-Prefix, /own']}
    - {id: origin, uri: '${UP_A}', predicates: ['Path=/origin'], filters: ['RemoveRequestHeader=Origin', 'AddResponseHeader=Access-Control-Allow-Origin, *']}
    - {id: cookie, uri: '${UP_A}', predicates: ['Path=/cookie'], filters: ['RemoveRequestHeader=Cookie', 'RemoveResponseHeader=Set-Cookie']}
    - {id: json, uri: '${UP_A}', predicates: ['Path=/json'], filters: ['SetResponseHeader=Content-Type, application/json;charset=UTF-8']}
    - {id: redirect, uri: 'no://op', predicates: ['Path=/redirect'], filters: ['RedirectTo=302, /login']}
    - {id: deny, uri: 'no://op', predicates: ['Path=/deny/**'], filters: ['SetStatus=403']}
    - {id: words, uri: '${UP_A}', predicates: ['Path=/words', 'Method=get,Post']}
    - {id: text, uri: '${UP_A}', predicates: ['Path=/text'], metadata: {response-timeout: '2000', connect-timeout: '200'}}
    - id: retry
      uri: ${UP_A}
      predicates: [Path=/retry]
      filters:
        - {name: Retry, args: {retries: 1, series: [server_error, CLIENT_ERROR], methods: [GET, POST], exceptions: [java.io.IOException, java.util.concurrent.TimeoutException]}}
    - id: statuses
      uri: ${UP_A}
      predicates: [Path=/statuses]
      filters:
        - {name: CircuitBreaker, args: {name: s, fallbackUri: 'forward:/open/sorry', statusCodes: [500, NOT_FOUND]}}
