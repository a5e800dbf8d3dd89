package gateway

import (
	"strings"
	"testing"
)

func TestCORSRefusesWhatThePolicyDoesNotAllow(t *testing.T) {
	const allows = "Access-Control-Allow-Origin"
	r := plainRig(t, "[[cors]]\nallowed_origins = 'https://app.test'\nallowed_origin_patterns = 'https://*.shop.test'\n"+
		"allowed_methods = ['GET', 'PUT']\nallowed_headers = 'X-A'"+routeTo("/**", "no://op", ""))
	client := r.client("")
	for origin, status := range map[string]int{
		"https://app.test": 200, "https://a.shop.test": 200, "http://app.test": 403, "https://app.test.evil.test": 403, "null": 403,
		"https://a.shop.test.evil.test": 403, "https://a.shopxtest": 403, "evil+https://a.shop.test": 403, "https://gw": 403,
	} {
		allowed := map[int]string{200: origin}[status]
		client.send(getting("/", "Origin: "+origin)).
			expectReply(status, "", allows, allowed, "Access-Control-Allow-Credentials", "")
	}
	using := func(method string, headers ...string) string {
		return strings.Replace(getting("/", append(headers, "Origin: https://app.test")...), "GET", method, 1)
	}
	client.send(getting("/", "Origin: http://gw")).expectReply(200, "", allows, "", "Vary", "Origin|Access-Control-Request-Method|Access-Control-Request-Headers").
		send(getting("/", "Origin: http://evil.test", "X-Forwarded-Host: evil.test")).expectError(403).
		send(using("DELETE")).expectError(403).
		send(using("OPTIONS", "Access-Control-Request-Method: DELETE")).expectError(403).
		send(using("OPTIONS", "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: x-b")).expectError(403).
		send(using("OPTIONS", "Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: x-a, x-b", "Access-Control-Request-Private-Network: true")).
		expectReply(200, "", "Access-Control-Allow-Headers", "x-a", "Access-Control-Allow-Private-Network", "")
}
