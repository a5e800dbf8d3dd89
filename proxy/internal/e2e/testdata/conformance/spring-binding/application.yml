server: {address: 127.0.0.1, port: '${PORT}'}
spring.profiles: {active: live, group.live: eu}
shop: {base: /shop, tags: [a, b], methods: 'GET,POST', Up_Stream: '${UP_A}'}
region: none
spring.cloud.gateway.server.webflux:
  trustedProxies: 127\.0\.0\.\d+
  XForwarded: {port_enabled: off}
  default_filters:
    - AddRequestHeader=X-Order, d1
    - DedupeResponseHeader=Access-Control-Allow-Origin Vary X-Twice, retain_unique
    - AddRequestHeader=X-Order, d3
  globalcors.corsConfigurations:
    '[/cors/list/**]':
      allowedOrigins: https://a.test, https://b.test/
      allowedMethods: get, Put
      allowedHeaders: ['X-A, X-B']
      maxAge: 60
      allowCredentials: yes
    '[/cors/item/**]':
      allowedOrigins: ['https://a.test,https://b.test']
      allowed_methods: [GET, PUT]
      exposedHeaders: '*'
    '[/cors/pattern/**]':
      allowedOriginPatterns: ['https://*.a.test:[*]', 'http://localhost:*']
      allowedMethods: '*'
      allowedHeaders: '*'
      allowCredentials: on
    '[/cors/odd/**]':
      allowedOrigins: ['localhost:3000', 'https://*.a.test', 'https://b.test/app', 'https://c.test']
    '[/cors/none/**]':
      allowedMethods: '*'
  routes:
    - ID: loud
      URI: ${shop.up-stream}
      Predicates: ['Path= ${shop.base}/** , ']
      FILTERS: ['AddRequestHeader=X-Order,r1', 'AddRequestHeader=X-Order,r2', 'SetRequestHeader=X-Region,${region}-${shop.tags[1]}-${no.such:}']
    - {id: methods, uri: '${UP_A}', predicates: ['Path=/methods', 'Method=${shop.methods}']}
    - {id: bare, uri: '${UP_A}', predicates: ['Path=bare/**']}
    - {id: star, uri: '${UP_A}/**', predicates: ['Path=/star**']}
    - {id: zero, uri: '${UP_A}', predicates: ['Path=/zero/**'], filters: ['StripPrefix=0']}
    - {id: one, uri: '${UP_A}', predicates: ['Path=/one/**'], filters: ['StripPrefix']}
    - {id: blank, uri: '${UP_A}', predicates: ['Path=/blank/**'], filters: }
    - {id: slashless, uri: '${UP_A}', predicates: ['Path=/slashless/**'], filters: ['PrefixPath=/v1/']}
    - {id: equals, uri: '${UP_A}', predicates: ['Path=/equals'], filters: ['AddRequestHeader=X-Eq, a=b', 'AddResponseHeader=Cache-Control, no-cache']}
    - {id: quoted, uri: '${UP_A}', predicates: ['Path=/quoted'], filters: ['AddRequestHeader=X-Q, "a b"']}
    - {id: remove, uri: '${UP_A}', predicates: ['Path=/remove'], filters: ['RemoveRequestHeader=X-A,X-B']}
    - {id: spaced, uri: '${UP_A}', predicates: ['Path=/spaced/**'], filters: ['RewritePath=/spaced/(?<s>.*), /$\{s}', 'SetStatus=created']}
    - {id: double, uri: '${UP_A}', predicates: ['Path=/double/**'], filters: ['RewritePath=/double(?<s>/?.*), $\{s}']}
    - {id: dollar, uri: '${UP_A}', predicates: ['Path=/dollar/**'], filters: ['RewritePath=/dollar/(.*), /x/$1']}
    - id: scalars
      uri: ${UP_A}
      predicates: [Path=/scalars]
      filters:
        - {name: SetRequestHeader, args: {name: X-Yes, value: yes}}
        - {name: SetRequestHeader, args: {name: X-Octal, value: 010}}
        - {name: SetRequestHeader, args: {name: X-Float, value: 1.10}}
        - {name: SetRequestHeader, args: {name: X-Date, value: 2020-01-02}}
        - {name: SetRequestHeader, args: {name: X-Hex, value: 0x1F}}
        - {name: SetRequestHeader, args: {name: X-Text, value: '010'}}
        - {name: SetRequestHeader, args: {NAME: X-Big, Value: 1_000}}
    - id: commas
      uri: ${UP_A}
      predicates:
        - {name: Path, args: {patterns: '/commas/a,/commas/b'}}
    - id: listed
      uri: ${UP_A}
      predicates:
        - {name: Path, args: {patterns: [/listed/a, /listed/b], matchTrailingSlash: false}}
        - {name: Method, args: {methods: 'GET,POST'}}
    - id: retry
      uri: ${UP_A}
      predicates: [Path=/retry]
      filters:
        - {name: Retry, args: {retries: 2, statuses: 'not_found,conflict', methods: 'GET,POST', series: , backoff: {first-backoff: 1ms, max_backoff: 5ms, factor: 2, based-on-previous-value: no}}}
    - id: retry2
      uri: ${UP_A}
      predicates: [Path=/retry2]
      filters: ['Retry=1,BAD_GATEWAY,GET']
    - {id: twice, uri: '${UP_A}', predicates: ['Path=/twice']}
    - {id: cors, uri: '${UP_A}', predicates: ['Path=/cors/**']}
    - {id: late, uri: '${UP_A}', order: 2, predicates: ['Path=/order']}
    - {id: early, uri: '${UP_B}', order: '+1', predicates: ['Path=/order']}
    - {id: unused, uri: '${UP_B}', enabled: no, predicates: ['Path=/unused']}
    - {id: header, uri: '${UP_A}', predicates: ['Path=/header', 'Header=Authorization, Bearer (.*)', 'Query=a, \d+']}
    - {id: after, uri: '${UP_A}', predicates: ['Path=/after', 'After=2017-01-20T17:42:47.789-07:00[America/Denver]']}
    - {id: weird, uri: '${UP_A}', predicates: ['Path=/weird/{segment}'], filters: ['SetPath=/{segment}/${region}']}
---
spring.config.activate.on-profile: eu
region: eu
---
spring.config.activate.on-profile: '!live'
region: test
