package cache

import (
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"testing"

	"sluice/chain"
	"sluice/conf"
)

func withCertificate(x *chain.Exchange, raw string) {
	x.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{Raw: []byte(raw)}}}
}

// These parts of the key are hard to vary alone on loopback sockets.
func TestEachPartOfTheKeyCounts(t *testing.T) {
	for part, vary := range map[string]func(x *chain.Exchange, value string){
		"the certificate":   withCertificate,
		"the upstream":      func(x *chain.Exchange, value string) { x.Endpoint = &conf.Endpoint{Service: value} },
		"the route":         func(x *chain.Exchange, value string) { x.RouteID = value },
		"the client's host": func(x *chain.Exchange, value string) { x.Request.OriginalHost = []byte(value) },
		"the prefer header": func(x *chain.Exchange, value string) { x.Request.Header.Add("Version", []byte(value)) },
		"the hash header":   func(x *chain.Exchange, value string) { x.Request.Header.Add("Shard", []byte(value)) },
		"a guarded address": func(x *chain.Exchange, value string) {
			x.Peer = netip.MustParseAddrPort("10.0.0." + value + ":1")
		},
	} {
		h := newHarness(t)
		h.config.Upstream.Policy = conf.Policy{PreferHeader: "Version", Balance: "hash", HashOn: "header", HashName: "Shard"}
		if part == "a guarded address" {
			h.chain.Visit(func(cache *chain.Step, _, _, _ int) {
				guard := chain.Filter{Guard: chain.GuardAddress, Pre: func(*chain.Exchange) error { return nil }}
				h.chain = chain.New(nil, nil, []chain.Step{*cache, {Filter: guard}})
			})
		}
		h.answerWith(0, "Cache-Control: max-age=60")
		for _, value := range []string{"1", "2", "1"} {
			x := h.newExchange("GET /")
			vary(x, value)
			h.chain.Run(x, h)
			if got := finish(x); got != value {
				t.Errorf("%s: %s got the response to %s", part, value, got)
			}
		}
	}
}

// pinnedUpstream is a client whose connection to the upstream is signed in.
type pinnedUpstream struct{ *harness }

func (pinnedUpstream) Pinned() bool { return true }

func TestASignedInConnectionGoesPastTheCache(t *testing.T) {
	h := newHarness(t)
	h.ask("GET /")
	x := h.newExchange("GET /")
	h.chain.Run(x, pinnedUpstream{h})
	if signedIn, anonymous := finish(x), h.ask("GET /"); signedIn != "2" || anonymous != "1" {
		t.Errorf("got %s and %s", signedIn, anonymous)
	}
}
