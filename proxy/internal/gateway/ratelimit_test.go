package gateway

import (
	"fmt"
	"net/http"
	"runtime"
	"strconv"
	"testing"
	"time"

	"sluice/chain/builtin"
)

// guarded is a route that answers by itself, behind one filter.
func guarded(path, filter, args string) string {
	return routeTo(path, "no://op", fmt.Sprintf("filters = [{ name = '%s', args = { %s } }]", filter, args))
}

func limited(path, args string) string { return guarded(path, "RequestRateLimiter", args) }

const oncePerDay = "replenishRate = 1, per = 'day'"

func TestARateLimitHasSpringsArgumentsAndHeaders(t *testing.T) {
	r := plainRig(t, `$ROUTE filters = [{ name = "RequestRateLimiter", args = { redis-rate-limiter.replenishRate = 1,
		redis-rate-limiter.burstCapacity = 5, "redis-rate-limiter.requested-tokens" = 2, per = "hour" } }]`)
	client, upstream := r.pass(get)
	upstream.send("HTTP/1.1 200 OK\nX-RateLimit-Remaining: 99\nContent-Length: 0\n\n")
	client.expect("HTTP/1.1 200 OK\nX-RateLimit-Remaining: 3\nContent-Length: 0\nX-RateLimit-Requested-Tokens: 2\nX-RateLimit-Burst-Capacity: 5\nX-RateLimit-Replenish-Rate: 1\n\n").send(get)
	upstream.expect(getUp).send(ok)
	client.expectReply(200, "ok", "X-RateLimit-Remaining", "1").send(get).expectError(429).send(get)
	reply, _ := client.reply()
	if wait, _ := strconv.Atoi(reply.Header.Get("Retry-After")); wait < 3500 || wait > 3600 || reply.Header.Get("X-RateLimit-Remaining") != "1" {
		t.Errorf("got %v", reply.Header)
	}
}

func TestRateLimitOptions(t *testing.T) {
	r := plainRig(t, limited("/blocked", "replenishRate = 1, burstCapacity = 0")+
		limited("/status", oncePerDay+", statusCode = 'SERVICE_UNAVAILABLE', remainingHeader = 'Left', throwOnLimit = false")+
		limited("/quiet", oncePerDay+", includeHeaders = false")+
		limited("/deny", oncePerDay+", key = 'header:K'")+limited("/teapot", oncePerDay+", key = 'principal', emptyKeyStatus = 418")+
		limited("/free", oncePerDay+", key = 'query:k', denyEmptyKey = false")+
		limited("/a", oncePerDay+", bucket = 'both'")+limited("/b", oncePerDay+", bucket = 'both'")+limited("/refills", "replenishRate = 1, per = '50ms'"))
	client := r.client(getting("/blocked")).expectReply(429, "", "Retry-After", "", "X-RateLimit-Remaining", "0").
		send(getting("/status")).expectReply(200, "", "Left", "0").send(getting("/status")).expectReply(503, "", "Left", "0", "Content-Length", "0").
		send(getting("/quiet")).expectReply(200, "", "X-RateLimit-Remaining", "").send(getting("/quiet")).expectReply(429, "", "X-RateLimit-Burst-Capacity", "").
		send(getting("/deny")).expectError(403).send(getting("/teapot")).expectError(418).
		send(getting("/free")).expectReply(200, "").send(getting("/free?k=")).expectReply(200, "", "X-RateLimit-Remaining", "").
		send(getting("/a")).expectReply(200, "").send(getting("/b")).expectError(429)
	for _, status := range []int{429, 200} {
		r.eventually(http.StatusText(status), func() bool {
			reply, _ := client.send(getting("/refills")).reply()
			return reply.StatusCode == status
		})
	}
}

func TestRateLimitKeys(t *testing.T) {
	check := func(server, key, first, same, other string) {
		t.Helper()
		t.Run(key, func(t *testing.T) {
			plainRig(t, "$SERVER"+server+limited("/**", oncePerDay+", key = '"+key+"'")).
				client(first).expectReply(200, "").send(same).expectError(429).send(other).expectReply(200, "")
		})
	}
	const proxied = "trusted_proxies = ['127.0.0.1']"
	from := func(addresses string) string { return getting("/", "X-Forwarded-For: "+addresses) }
	check(proxied, "address", from("10.0.0.1"), from("10.9.9.9, 10.0.0.1"), from("10.0.0.2"))
	check(proxied, "address", from("2001:db8::1"), from("2001:db8::ffff:2"), from("2001:db8:0:1::1"))
	check("", "header:X-K", getting("/", "X-K: a"), getting("/b", "x-k: a"), getting("/", "X-K: b"))
	check("", "query:k", getting("/?k=a+b"), getting("/?j=1&%6b=a%20b"), getting("/?k=a"))
	check("", "path", getting("/a/b"), getting("//%61/b;c/?d"), getting("/a/c"))
	for _, key := range []string{"address", "route"} { // an untrusted peer cannot choose its address
		plainRig(t, limited("/", oncePerDay+", key = '"+key+"'")).client(from("10.0.0.1")).expectReply(200, "").send(from("10.0.0.2")).expectError(429)
	}
	for _, key := range []string{"claim:org.id", "principal"} {
		as := func(who string, serial int) string {
			return getting("/", bearer(claims{"sub": who, "org": claims{"id": who}, "jti": serial}))
		}
		plainRig(t, routeTo("/", "no://op", "filters = [{ name = 'Jwt', args = { "+withSecret+" } }, { name = 'RequestRateLimiter', args = { "+oncePerDay+", key = '"+key+"' } }]")).
			client(as("a", 1)).expectReply(200, "").send(as("a", 2)).expectError(429).send(as("b", 3)).expectReply(200, "")
	}
}

func TestBucketsArePerRouteAndOutliveReloads(t *testing.T) {
	config := "default_filters = [{ name = 'RequestRateLimiter', args = { " + oncePerDay + " } }]" + routeTo("/a", "no://op", "") + routeTo("/b", "no://op", "")
	r := plainRig(t, config)
	client := r.client(getting("/a")).expectReply(200, "")
	r.reload(config + routeTo("/c", "no://op", ""))
	runtime.GC()
	client.send(getting("/a")).expectError(429).send(getting("/b")).expectReply(200, "")

	request := getting("/", "A: same", "B: same")
	for _, args := range []string{oncePerDay + ", key = 'header:A'", oncePerDay + ", key = 'header:B'", "replenishRate = 1, per = 'hour', key = 'header:B'"} {
		r.reload(limited("/", args))
		client.send(request).expectReply(200, "").send(request).expectError(429)
	}
}

func TestARateLimitByPathCountsThePathThatChoseTheRoute(t *testing.T) {
	plainRig(t, routeTo("/**", "no://op", "filters = ['SetPath=/same', { name = 'RequestRateLimiter', args = { "+oncePerDay+", key = 'path' } }]")).
		client(getting("/a")).expectReply(200, "").send(getting("/b")).expectReply(200, "").send(getting("/a")).expectError(429)
}

func TestTheTighterOfTwoLimitsIsReported(t *testing.T) {
	limit := func(burst int) string {
		return fmt.Sprintf("{ name = 'RequestRateLimiter', args = { %s, burstCapacity = %d } },", oncePerDay, burst)
	}
	plainRig(t, routeTo("/", "no://op", "filters = ["+limit(20)+limit(1)+limit(9)+"]")).
		client(get).expectReply(200, "", "X-RateLimit-Remaining", "0", "X-RateLimit-Burst-Capacity", "1").
		send(get).expectReply(429, "", "X-RateLimit-Remaining", "0", "X-RateLimit-Burst-Capacity", "1")
}

func TestOnlyOneRequestWaitsForASilentRedis(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	const timeout, burst = time.Second, 50
	r.reload(fmt.Sprintf("redis = { url = 'redis://%s', timeout = '%v' }", r.origin.host, timeout) + limited("/", fmt.Sprint(oncePerDay, ", burstCapacity = ", burst)))
	r.origin.expectNoConnection()
	client := r.client("") // whose patience would not last for a timeout on each request
	for left := burst - 1; left >= 0; left-- {
		client.send(get).expectReply(200, "", "X-RateLimit-Remaining", strconv.Itoa(left))
	}
	client.send(get).expectError(429)
	r.origin.accept().expect("*")
	if got := builtin.RedisFallbacks(r.vocabulary.State); got != burst+1 {
		t.Errorf("%d fallbacks", got)
	}
}
