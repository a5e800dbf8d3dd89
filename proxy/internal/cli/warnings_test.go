package cli

import (
	"strings"
	"testing"
)

func TestCheckWarnsOfSettingsWithoutEffect(t *testing.T) {
	const (
		service   = "[services.s]\ninstances = ['127.0.0.1:1']\n"
		noUp      = "[[routes]]\nid = 'n'\nuri = 'no://op'\npredicates = ['Path=/n']\n"
		principal = "{ name = 'RequestRateLimiter', args = { replenishRate = 1, key = 'principal' } }"
		apiKey    = "{ name = 'ApiKey', args = { keys = 'k' } }"
		forwarded = "predicates = ['Header=X-Forwarded-Proto,https']"
	)
	for _, c := range []struct{ config, want string }{ // no warning without want
		{service + "queue = 5", ":3: warning: services.s.queue: it has no effect without max_requests"},
		{"upstream.queue_timeout = '1s'", "upstream.queue_timeout"},
		{"upstream.queue = 5\n" + service + "max_requests = 1", ""},
		{"upstream.max_requests = 5\n" + service + "queue = 1", ""},
		{service + "hash_on = 'header:X'", ""},
		{service + "server_name = 'x'", "services.s.server_name: it counts only for https"},
		{service + "tls_renegotiation = true", "services.s.tls_renegotiation"},
		{service + "server_name = 'x'\n[[routes]]\nid = 'a'\nuri = 'lb:https://S'", ""},
		{"[services.s]\ninstances = ['https://127.0.0.1:1']\nserver_name = 'x'", ""},

		{aRoute + "filters = ['LocalResponseCache=5m,1GB']", ":4: warning: LocalResponseCache: all caches together hold at most 134217728 bytes"},
		{"server.buffer_memory = '2GB'\n" + aRoute + "filters = ['LocalResponseCache=5m,1GB']", ""},
		{"server.buffer_memory = '8MB'\n" + aRoute + "filters = ['LocalResponseCache']", ""},
		{"default_filters = ['LocalResponseCache=5m,1GB']\n" + noUp + aRoute, ":1: warning: LocalResponseCache: all caches"},
		{noUp + "filters = ['LocalResponseCache']", "calls no upstream"},
		{aRoute + "filters = ['LocalResponseCache', 'Respond=200']", "calls no upstream"},
		{aRoute + "filters = ['LocalResponseCache', { name = 'Respond', when = ['Method=PUT'] }]", ""},
		{aRoute + "filters = ['LocalResponseCache=1s', 'LocalResponseCache=1h']", "a later one takes its place"},
		{aRoute + "filters = ['LocalResponseCache=1s', { name = 'LocalResponseCache', when = ['Path=/a'] }]", ""},
		{"default_filters = ['LocalResponseCache']\n" + noUp + aRoute, ""},
		{"default_filters = ['LocalResponseCache']\n" + noUp, ""}, // stored routes get it too
		{noUp + "timeout = '1s'", "its timeouts have no effect"},
		{noUp + "timeout = '1s'\nfilters = ['LocalResponseCache', 'SetRequestUri=http://h/']", ""},

		{aRoute + "filters = [{ name = 'ForwardAuth', args = { uri = 'http://h', requestHeaders = ['Cookie', 'Host'] } }]", "Host is never passed on"},
		{aRoute + "filters = [{ name = 'ForwardAuth', args = { uri = 'http://h', requestHeaders = ['Authorization', 'Content-Type'] } }]", ""},
		{aRoute + forwarded, "server.trusted_proxies is empty"},
		{"server.trusted_proxies = ['10.0.0.1']\n" + aRoute + forwarded, ""},
		{aRoute + "predicates = ['Header=X-Forwarded-User']", ""},
		{aRoute + "filters = [" + principal + ", " + apiKey + "]", "no earlier filter"},
		{aRoute + "filters = [" + apiKey + ", " + principal + "]", ""},
		{"[[routes]]\nid = 'f'\nuri = 'forward:/a'\npredicates = ['Path=/f']\nfilters = [" + apiKey + "]\n" + aRoute + "filters = [" + principal + "]", ""},
	} {
		got, code := printed(t, c.config, "check")
		if count := strings.Count(got, "warning:"); code != exitOK || count != min(len(c.want), 1) || !strings.Contains(got, c.want) {
			t.Errorf("%s\ngot %s\nwant %q", c.config, got, c.want)
		}
	}
}
