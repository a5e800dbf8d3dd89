package translate

import (
	"regexp"
	"slices"
	"strings"

	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
)

const (
	noPoolLimit = "connections are opened as they are needed; max_requests bounds a service's requests"
	bytesAsSent = "the path and the query are forwarded as they came"
	notUsed     = "no route takes this setting: none needs it, a more exact key wins, it is misspelled, or Sluice has nothing like it"
	onlyTrusted = "forwarding headers count from [server] trusted_proxies only"
	noThreads   = "requests do not hold a thread each"
	javaInside  = "it tunes a part of the Java gateway that Sluice does not have"
	forJavaCode = "only Java code reads this, and no filter of the gateway; see Retry and RequestRateLimiter"
	noSuchKey   = "Sluice has no such setting; if the key is misspelled or misplaced, Spring ignores it too"
)

// reasons say why a gateway's key is not applied, by the start of its name. The first that fits counts.
var reasons = [][2]string{
	{"gateway.httpclient.pool", noPoolLimit},
	{"gateway.httpclient.proxy", "upstreams are reached directly, never through a proxy"},
	{"gateway.httpclient.websocket", "WebSocket frames pass untouched, at any size"},
	{"gateway.httpclient.max-header-size", "a head may have 32 KB"},
	{"gateway.httpclient.max-initial-line-length", "a head may have 32 KB"},
	{"gateway.httpclient.wiretap", "see [access_log] and `sluice explain`"},
	{"gateway.httpserver.wiretap", "see [access_log] and `sluice explain`"},
	{"gateway.metrics", "the admin listener's /metrics is always on, with Sluice's own names"},
	{"gateway.streaming-media-types", "every reply is passed on as it comes"},
	{"gateway.filter", notUsed}, {"gateway.redis-rate-limiter", notUsed}, {"gateway.set-status", notUsed},
	{"gateway.redis-route-definition-repository", "routes from the admin API are kept in [store]"},
	{"gateway.httpclient.compression", "Accept-Encoding and compressed replies pass as they are"},
	{"gateway.httpserver.customizer-enabled", onlyTrusted},
	{"gateway.forwarded", "the Forwarded header is never written; X-Forwarded-* says the same"},
	{"gateway.observability", "see [tracing]"},
	{"gateway.global-filter", javaInside}, {"gateway.route-refresh-listener", javaInside}, {"gateway.restrictive-property-accessor", javaInside},
	{"gateway", noSuchKey},
	{"zuul.host.max-total-connections", noPoolLimit}, {"zuul.host.max-per-route-connections", noPoolLimit}, {"zuul.semaphore", noPoolLimit},
	{"zuul.host", notUsed}, {"zuul.ribbon", "nothing is loaded lazily"},
	{"zuul.remove-semicolon-content", bytesAsSent}, {"zuul.decode-url", bytesAsSent}, {"zuul.force-original-query-string-encoding", bytesAsSent},
	{"zuul.ratelimit", "this library's limits are not enforced; add a RequestRateLimiter filter, see docs/security.md"},
	{"zuul.debug", "see [debug] token"}, {"zuul.include-debug-header", "see [debug] token"},
	{"zuul.ignore-security-headers", "an upstream's security headers pass, unless ignored-headers lists them"},
	{"zuul.ignore-local-service", "no routes are made from a registry"},
	{"zuul.ribbon-isolation-strategy", noThreads}, {"zuul.thread-pool", noThreads},
	{"zuul.trace-request-body", javaInside}, {"zuul.set-content-length", javaInside}, {"zuul.initial-stream-buffer-size", javaInside},
	{"zuul", noSuchKey},
	{"ribbon.eager-load", "nothing is loaded lazily"}, {"hystrix.threadpool", noPoolLimit},
	{"resilience4j.retry", forJavaCode}, {"resilience4j.ratelimiter", forJavaCode},
	{"ribbon", notUsed}, {"hystrix", notUsed}, {"resilience4j", notUsed},
	{"server.forward-headers-strategy", onlyTrusted},
	{"server.use-forward-headers", onlyTrusted},
	{"server.max-http-header-size", "a head may have 32 KB"}, {"server.max-http-request-header-size", "a head may have 32 KB"},
	{"server.http2", "clients get HTTP/2 over TLS only"},
	{"server.servlet.context-path", "the gateway's routes match the whole path; Spring's reactive gateway ignores this key too"},
	{"server.error", "the gateway's own errors are JSON with fixed fields; error_path names a route for them"},
	{"server", "it tunes Java's web server"},
	{"spring.cloud.loadbalancer.ribbon", "it chooses among Java's balancers"},
	{"spring.cloud.loadbalancer", "see the balancing and health settings of [services.NAME]"},
	{"spring.cloud.circuitbreaker", notUsed}, {"spring.cloud.discovery", notUsed},
}

// lastNames say the same by the end of a name, below resilience4j or hystrix.
var lastNames = map[string]string{
	"registerhealthindicator": inMetrics, "allowhealthindicatortofail": inMetrics, "eventconsumerbuffersize": inMetrics,
	"automatictransitionfromopentohalfopenenabled": "the first request after the wait is a trial",
	"recordexceptions": failuresCount, "ignoreexceptions": failuresCount,
	"cancelrunningfuture": "a call that takes too long is always given up",
	"strategy":            noThreads,
}

const (
	inMetrics     = "a breaker's state shows in the admin listener's /metrics"
	failuresCount = "every failed call counts, and so do the filter's statusCodes"
)

// families get one remark each, however many keys they have.
var families = [][2]string{
	{"spring.cloud.sentinel", "Sentinel's rules are not enforced; see RequestRateLimiter and CircuitBreaker"},
	{"spring.cloud.nacos.config", notFetched}, {"spring.cloud.consul.config", notFetched}, {"spring.cloud.config", notFetched},
	{"spring.cloud.zookeeper", "ZooKeeper is not supported; list the instances in [services.NAME]"},
	{"spring.redis", javaClient}, {"spring.data.redis", javaClient}, {"spring.mongodb", javaClient}, {"spring.data.mongodb", javaClient},
	{"eureka", notRegistered}, {"spring.cloud.nacos", notRegistered}, {"spring.cloud.consul", notRegistered}, {"spring.cloud.kubernetes", notRegistered},
}

const (
	notFetched    = "a config server is not asked; if routes or security settings are kept there, save them to a file and name it too"
	notRegistered = "Sluice takes the registry's address, login and choice of services; it does not register itself"
	javaClient    = "they tune Java's client"
)

var (
	gatewayPrefix = regexp.MustCompile(`^spring\.cloud\.gateway(\.server\.web(flux|mvc)|\.mvc)?`)
	// misplaced finds the gateway's keys where they slipped to, by indentation or by a prefix that lacks a part.
	misplaced = regexp.MustCompile(`^(spring\.|cloud\.|server\.|eureka\.|management\.|gateway\.)(.*\.)?` +
		`(routes\[\d+\]|defaultfilters|globalcors|discovery\.locator)|^(spring|cloud|server|eureka)\.(.*\.)?gateway\.(.*\.)?(routes|locator|httpclient)\b|` +
		`^(globalcors|defaultfilters|discovery\.locator)\b|\broutes\[\d+\]\.(predicates|filters)\b|` +
		`^(spring|server|eureka|management)\.((cloud|application|client|instance)\.)?(zuul|hystrix\.command|resilience4j|eureka\.client)\.|` +
		`^spring\.server\.|^(cloud|spring)\.(nacos|consul)\.`)
	forJavaEdge   = regexp.MustCompile(`(^|\.)(cors|ratelimit(er|ing)?|xss|blacklist)\b`)
	listIndex     = regexp.MustCompile(`\[\d+\]$`)
	forJavaGuards = regexp.MustCompile(`(^|\.)(jwt|auth|secure|security|whites?|whitelist|token|keycloak)\b`)
)

// leftovers reports the keys that nothing has read.
func (t *translator) leftovers() {
	if server := t.root.At("spring.cloud.config"); isOff(server.At("enabled")) {
		server.Accept()
	}
	var unrelated []string
	count, told := 0, map[string]bool{}
	once := func(k key, topic, text string) {
		if !told[topic] {
			told[topic] = true
			k.Notef(report.NotApplied, "%s", text)
		}
	}
	for _, k := range t.root.Unused() {
		name := gatewayPrefix.ReplaceAllString(props.Relaxed(k.Path()), "gateway")
		under := func(entry [2]string) bool { return isUnder(name, entry[0]) }
		own := name != props.Relaxed(k.Path()) // it has the gateway's prefix
		reason, family := slices.IndexFunc(reasons, under), slices.IndexFunc(families, under)
		whole := listIndex.ReplaceAllString(name, "") // a list gets one remark
		last := lastNames[whole[strings.LastIndex(whole, ".")+1:]]
		switch value, _ := k.Raw(); {
		case value == "" && (len(k.Entries()) > 0 || !strings.Contains(name, ".")): // a heading with nothing below it
		case (own && t.zuul) || (isUnder(name, "zuul") && !t.zuul):
			k.Notef(report.NotApplied, "it belongs to the other gateway; --from gateway or --from zuul chooses")
		case !own && !isUnder(name, "zuul") && misplaced.MatchString(name):
			k.Notef(report.NotApplied, "this key is misplaced, so Spring ignores it too; check its indentation and its prefix")
		case last != "" && (isUnder(name, "resilience4j") || isUnder(name, "hystrix")):
			once(k, whole, last)
		case reason >= 0 && (own || !isUnder(name, "gateway")):
			once(k, whole, reasons[reason][1])
		case strings.Contains(name, ".ribbon."):
			k.Notef(report.NotApplied, notUsed)
		case family >= 0:
			once(k, families[family][0], "this and the other keys left under "+families[family][0]+": "+families[family][1])
		case k.Referenced():
		case forJavaGuards.MatchString(name) && !isUnder(name, "logging") && !isUnder(name, "management") && !isUnder(name, "springdoc"):
			once(k, topic(k.Path()), "this and the keys beside it seem to be for a Java filter that checks callers, which does not run here; see docs/migration.md#token-check")
		case forJavaEdge.MatchString(name) && !isUnder(name, "logging") && !isUnder(name, "management"):
			once(k, topic(k.Path())+" edge", "this and the keys beside it seem to be for a Java filter, which does not run here; see docs/migration.md#java-filters")
		default:
			if count++; len(unrelated) <= maxTopics && !slices.Contains(unrelated, topic(k.Path())) {
				unrelated = append(unrelated, topic(k.Path()))
			}
		}
	}
	if len(unrelated) > maxTopics {
		unrelated[maxTopics] = "and more"
	}
	if count > 0 {
		t.report.Addf(report.NotApplied, t.root.Place(), "keys that have nothing to do with the gateway: %d, under %s", count, strings.Join(unrelated, ", "))
	}
}

func isOff(flag key) bool {
	text, _ := flag.Raw()
	return strings.EqualFold(text, "false")
}

const maxTopics = 12

var topicStart = regexp.MustCompile(`^(spring\.(cloud\.)?)?[^.\[]*`)

func topic(name string) string { return topicStart.FindString(name) }
