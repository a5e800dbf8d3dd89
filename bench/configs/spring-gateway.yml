server: {address: 127.0.0.1, port: {{.Port}} }
logging.level.root: warn
spring.cloud.gateway.server.webflux.routes:
  - {id: all, uri: "http://127.0.0.1:{{.Origin}}", predicates: ["Path=/**"]}
