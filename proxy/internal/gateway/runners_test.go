package gateway

import (
	"strings"
	"testing"

	"sluice/proxy/internal/netio"
)

// ioPaths are the ways to the kernel. The standard one is Go's own, which systems other than Linux use.
var ioPaths = []string{netio.Uring, netio.Poll, "standard"}

// wire runs a test on every I/O path, plain and with TLS, with clients that speak HTTP/1.1 and then HTTP/2.
func wire(t *testing.T, config string, test func(*rig)) {
	t.Parallel()
	heavyWire(t, config, test)
}

// heavyWire runs while no other test does, lest it starve those that wait for timeouts.
func heavyWire(t *testing.T, config string, test func(*rig)) {
	eachVariant(t, config, func(t *testing.T, v variant) { eachClient(t, v, config, test) })
}

// fullWire is wire, and then runs with an upstream that speaks HTTP/2. To save time, that has
// HTTP/1.1 clients in the plain variants and HTTP/2 clients in those with TLS.
func fullWire(t *testing.T, config string, test func(*rig)) {
	t.Parallel()
	heavyFullWire(t, config, test)
}

func heavyFullWire(t *testing.T, config string, test func(*rig)) {
	eachVariant(t, config, func(t *testing.T, v variant) {
		eachClient(t, v, config, test)
		name := "http1-to-h2"
		if v.tls {
			name = "h2-to-h2"
		}
		t.Run(name, func(t *testing.T) { test(newTranslatedRig(t, v, protocols{overH2: v.tls, toH2: true}, config)) })
	})
}

func eachClient(t *testing.T, v variant, config string, test func(*rig)) {
	var first *rig
	t.Run("http1", func(t *testing.T) {
		first = newRig(t, v, config)
		test(first)
	})
	if first != nil && !first.hadClient.Load() {
		return // It brings its own clients, so a second run would be the same.
	}
	v.front = v.tls && !strings.Contains(config, plainFront)
	t.Run("h2", func(t *testing.T) { test(newTranslatedRig(t, v, protocols{overH2: true}, config)) })
}

// http1Wire is wire for a test of HTTP/1's own syntax, or of the life of its connections.
func http1Wire(t *testing.T, config string, test func(*rig)) {
	t.Parallel()
	eachVariant(t, config, func(t *testing.T, v variant) { test(newRig(t, v, config)) })
}

// eachVariant has TLS on both sides, or for the standard path only upstream.
func eachVariant(t *testing.T, config string, run func(*testing.T, variant)) {
	for _, path := range ioPaths {
		for suffix, secure := range map[string]bool{"": false, "-tls": true} {
			t.Run(path+suffix, func(t *testing.T) {
				t.Parallel()
				front := secure && path != "standard" && !strings.Contains(config, plainFront)
				run(t, variant{io: path, tls: secure, front: front})
			})
		}
	}
}
