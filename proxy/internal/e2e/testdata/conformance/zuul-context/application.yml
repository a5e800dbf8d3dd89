server:
  address: 127.0.0.1
  port: ${PORT}
  servlet.context-path: /edge
zuul:
  servlet-path: /big
  add-proxy-headers: false
  ignored-patterns: /a/hidden/**
  RibbonRoutingFilter.route.disable: true
  routes:
    a: {path: /a/**, url: '${UP_A}'}
    kept: {path: /kept/**, url: '${UP_A}', strip-prefix: false}
    shop: /shop/**
shop.ribbon.listOfServers: ${HOST_A}
