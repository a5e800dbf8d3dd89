server:
  address: 127.0.0.1
  port: ${PORT}
error.path: /api/oops/page
zuul:
  prefix: /api
  strip-prefix: false
  sensitive-headers:
  ignored-patterns: /api/x1/hidden, x1/relative/**
  routes:
    x1: {path: /x1/**, url: '${UP_A}'}
    based: {path: /based/**, url: '${UP_A}/v2/'}
    kept: {path: /kept/**, url: '${UP_A}/v2', strip-prefix: false}
    first: {path: /twice/**, url: '${UP_A}'}
    second: {path: /twice/**, url: '${UP_B}'}
    part: {path: '/part/v*/**', url: '${UP_A}'}
    deep: {path: '/deep/**/end', url: '${UP_A}'}
    noslash: {path: 'noslash/**', url: '${UP_A}'}
    local: {path: /local/**, url: 'forward:/api/x1'}
    oops: {path: /oops/**, url: '${UP_B}'}
    dead: {path: /dead/**, url: '${UP_DEAD}'}
    listed: {path: /listed/**, serviceId: 'http://${HOST_A}'}
    spelled: /spelled/**
    all: {path: /**, url: '${UP_B}'}
spelled.ribbon: {listOfServers: '${HOST_A}', read-timeout: 100}
ribbon.ReadTimeout: 5000
