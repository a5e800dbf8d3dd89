# A gateway on Nacos, before Maven has filled in its tokens.
server:
  port: ${GATEWAY_PORT:9999}
  compression:
    enabled: true
    mime-types: application/json,text/html
spring:
  application:
    name: @artifactId@
  profiles:
    active: @profiles.active@
  config:
    import:
      - optional:nacos:shared.yml
  main.web-application-type: reactive
  redis:
    host: cache.test
    database: 2
    password:
  cloud:
    nacos:
      username: edge
      password: ${NACOS_SECRET:changeme}
      discovery:
        server-addr: ${REGISTRY_HOST:registry.test}:8848
        namespace: shop
        register-enabled: true
    sentinel.eager: true
    gateway:
      globalcors:
        corsConfigurations:
          '[/**]':
            allowedOrigins: "*"
            allowCredentials: true
            allowedMethods: [GET, POST]
            maxAge: 3600
      discovery:
        locator:
          enabled: true
          lowerCaseServiceId: true
      routes:
        - id: login
          uri: lb://shop-login
          predicates:
            - Path=/login/**
          filters:
            - name: CaptchaFilter
              args: {}
            - StripPrefix=1
        - id: stock
          uri: lb://shop-stock
          predicates:
            - name: Path
              args:
                _genkey_0: /stock/**
          filters:
            - name: RequestRateLimiter
              args:
                key-resolver: '#{@addressKeyResolver}'
                redis-rate-limiter.replenishRate: 10
                redis-rate-limiter:
                  burstCapacity: 20
            - name: Hystrix
              args: {name: stock, fallbackUri: 'forward:/busy'}
            - AddResponseHeader=Allow, GET, POST
            - RemoveRequestHeader=Connection
      filters:
        - StripPrefix=1
hystrix.command.stock.execution.isolation.thread.timeoutInMilliseconds: 4000
security.ignore.whites: [/login/**]
logging.level.root: info
