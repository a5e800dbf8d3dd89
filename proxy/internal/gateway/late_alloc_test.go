//go:build linux && !race

package gateway

import (
	"io"
	"testing"
)

// The head goes out alone, so each exchange keeps what a late failover would need.
func TestAnEventStreamThatCouldFailOverAllocatesNothing(t *testing.T) {
	r := plainRig(t, "[services.s]\ninstances = ['$URI', { address = '$URI', weight = 2 }]\n[[routes]]\nid = 'a'\nuri = 'lb://s'")
	const head = okLine + "Content-Type: text/event-stream\nCache-Control: no-cache\nSet-Cookie: a=b\nCross-Origin-Embedder-Policy-Report-Only: x\n" + chunked
	client, upstream := r.pass(get)
	upstream.send(head + oneChunk)
	client.expect(head + oneChunk)

	step := func(from, to *peer, sent, arrives string) func() {
		out, in := []byte(from.onWire(sent)), make([]byte, len(to.onWire(arrives)))
		return func() {
			_, _ = from.Write(out)
			if _, err := io.ReadFull(to.in, in); err != nil {
				t.Fatal(err)
			}
		}
	}
	steps := []func(){step(client, upstream, get, getUp), step(upstream, client, head, head), step(upstream, client, oneChunk, oneChunk)}
	if count := testing.AllocsPerRun(200, func() {
		for _, step := range steps {
			step()
		}
	}); count != 0 {
		t.Errorf("%v allocations per request", count)
	}
}
