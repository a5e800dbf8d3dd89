package explain

import "testing"

func TestAListedStatusIsFollowedToTheFallback(t *testing.T) {
	const config = `routes = [
  { id = "fallback", uri = "no://op", predicates = ["Path=/fallback"] },
  { id = "a", uri = "http://127.0.0.1:1", filters = [{ name = "CircuitBreaker", args = { fallbackUri = "forward:/fallback", statusCodes = 503 } }, "Retry=2"] },
]`
	report := explained(t, config, Request{Method: "POST", URL: "/a", Body: "x", Reply: Reply{Status: 503}})
	expectIn(t, report.Text(), "Route a", "POST /a HTTP/1.1", "Matched again, as /fallback", "Route fallback", "200 OK")
}
