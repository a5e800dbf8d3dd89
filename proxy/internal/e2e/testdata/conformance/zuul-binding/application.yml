server: {address: 127.0.0.1, port: '${PORT}'}
zuul:
  prefix: /api/
  sensitive_headers:
    - Cookie,Authorization
    - X-Secret
  ignoredHeaders: x-drop, X-Also
  ignoredPatterns: /**/admin/**, /api/short/hidden
  RETRYABLE: yes
  routes:
    short: short/**
    user_service: /users/**
    single: {path: /single/*, url: '${UP_A}'}
    exact: {path: /exact, url: '${UP_A}/target'}
    slash: {path: /slash/**, url: '${UP_A}/base/'}
    kept: {path: /kept/**, url: '${UP_A}/base', strip_prefix: no, sensitive-headers: []}
    middle: {path: /middle/*/x/**, url: '${UP_A}'}
    variable: {path: '/variable/{id}/**', url: '${UP_A}'}
    suffix: {path: /files/**.json, url: '${UP_A}'}
    asid: {path: /asid/**, serviceId: 'http://${HOST_B}'}
    named: {path: /named/**, url: short}
    custom: {path: /custom/**, service-id: short, custom-sensitive-headers: true}
    star: {path: /star/**, service-id: short, sensitiveHeaders: '*'}
    once: {path: /once/**, service-id: short, retryable: false}
    nopath: {url: '${UP_B}'}
    two: {path: '/a/**,/b/**', url: '${UP_A}'}
    dotted.name: {path: /dotted/**, url: '${UP_A}'}
    query: {path: /query/**, url: '${UP_A}/q?fixed=1'}
ribbon: {ReadTimeout: 5000, retryableStatusCodes: '503, 404', MaxAutoRetries: 1, MaxAutoRetriesNextServer: 0}
short.ribbon.listOfServers: ${UP_A}
user_service.ribbon.listOfServers: ${HOST_B}
