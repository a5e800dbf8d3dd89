server:
  address: 127.0.0.1
  port: ${PORT}
spring.cloud.gateway.server.webflux:
  set-status.original-status-header-name: X-Was
  filter.secure-headers: {disable: content-security-policy, frame-options: SAMEORIGIN}
  globalcors.cors-configurations:
    '/bare/**': {allowedOrigins: 'https://a.test'}
  routes:
    - {id: bare, uri: '${UP_A}', predicates: 'Path=/bare/**'}
    - {id: bare, uri: '${UP_B}', predicates: ['Path=/twin/**']}
    - {uri: '${UP_A}', predicates: ['Path=noslash/**']}
    - {id: open-host, uri: '${UP_A}', predicates: [Path=/host, 'Host=api.*,**.any.**,local*']}
    - {id: group, uri: '${UP_A}', predicates: ['Path=/group/**'], filters: ['RewritePath=/group/(?<rest>.*),/${rest}']}
    - {id: surplus, uri: '${UP_A}', predicates: [Path=/surplus], filters: ['AddRequestHeader=X-A,a,b', 'PreserveHostHeader=true']}
    - {id: stray, uri: '${UP_A}', predicates: ['Path=/stray/**'], filter: [StripPrefix=1]}
    - {id: unknown-arg, uri: '${UP_A}', predicates: ['Path=/unknown/**'], filters: [{name: StripPrefix, args: {part: 2}}]}
    - {id: any-key, uri: '${UP_A}', predicates: [{name: Path, args: {a: /key/a, b: /key/b}}, {name: Method, args: {method: GET}}]}
    - {id: comma, uri: '${UP_A}', predicates: [{name: Path, args: {patterns: '/comma/a,/comma/b'}}]}
    - {id: flag, uri: '${UP_A}', predicates: [{name: Path, args: {patterns: [/flag], matchTrailingSlash: false}}]}
    - {id: status, uri: '${UP_A}', predicates: [Path=/status], filters: [SetStatus=202]}
    - {id: secure, uri: '${UP_A}', predicates: [Path=/secure], filters: [SecureHeaders]}
    - {id: literal, uri: '${UP_A}', predicates: [Path=/literal], filters: ["AddRequestHeader=X-A,#{'text'}"]}
    - {id: empty, uri: '${UP_A}', predicates: ['Path=/empty/**'], filters: [{name: RewritePath, args: {regexp: /empty, replacement: ''}}]}
    - {id: possessive, uri: '${UP_A}', predicates: [Path=/possessive, 'Header=X-A,[a-z&&[^x]]++[0-9[_]]']}
    - {id: absent, uri: '${UP_A}', predicates: [Path=/absent], filters: [{name: AddRequestHeadersIfNotPresent, args: {keyValues: 'X-A:1'}}]}
    - {id: rest, uri: '${UP_B}', predicates: ['Path=/**']}
