server: {address: 127.0.0.1, port: {{.Port}}, tomcat.max-keep-alive-requests: -1}
logging.level.root: warn
zuul:
  host.max-per-route-connections: 200
  routes.all: {path: "/**", url: "http://127.0.0.1:{{.Origin}}"}
