spring:
  webflux.apiversion.use.header: X-Version
  data:
    redis: {url: 'redis://cache.test:6380'}
    mongodb: {host: db.test, database: edge, username: edge, password: 'p@ss'}
  cloud:
    consul:
      host: consul.test
      discovery: {acl-token: '${CONSUL_ACL:}', query-passing: true, instance-id: edge-1}
    gateway.server.webflux:
      trusted-proxies: 10\.1\..*|172\.(1[6-9]|2\d|3[01])\.\d+\.\d+
      x-forwarded: {port-enabled: false}
      loadbalancer.use404: true
      httpclient:
        connect-timeout: 1500
        response-timeout: PT1M
        pool: {type: elastic, max-idle-time: 20s}
      filter.local-response-cache: {enabled: true, time-to-live: 2m}
      default-filters:
        - name: Retry
          args:
            retries: 2
            series: []
            exceptions: [java.io.IOException, com.example.OutOfStockException]
            backoff: {first-backoff: 10ms, factor: 3}
      discovery.locator:
        enabled: true
        include-expression: serviceId.endsWith('-service') and metadata['public'] == 'yes'
        url-expression: "'http://'+serviceId+':'+port"
        predicates:
          - name: Path
            args: {pattern: "'/services/' + serviceId.toLowerCase() + '/**'"}
        filters:
          - name: RewritePath
            args:
              regexp: "'/services/' + serviceId.toLowerCase() + '/(?<remaining>.*)'"
              replacement: "'/${remaining}'"
      routes:
        - &orders
          id: orders
          uri: https://orders.test/ignored
          predicates: ['Host=**.shop.test', Version=1.2+]
          filters:
            - CircuitBreaker=orders
            - {name: CacheRequestBody, args: {bodyClass: java.lang.String}}
          metadata: {response-timeout: -1, connect-timeout: 200, owner: sales}
        - <<: *orders
          uri: lb:ws://chat
          order: 2
          metadata: {}
          filters:
            - LocalResponseCache=10s
            - name: RequestRateLimiter
              args: {bucket4j-rate-limiter: {capacity: 100, refillPeriod: 1m}}
resilience4j:
  circuitbreaker:
    configs:
      default: {slidingWindowSize: 10, failureRateThreshold: 60}
      patient: {wait-duration-in-open-state: 2m, register-health-indicator: true}
    instances.orders: {base-config: patient, sliding-window-size: 20}
  timelimiter.instances.orders.timeoutDuration: 3s
management.server.port: 8081
