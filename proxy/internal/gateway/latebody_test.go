package gateway

import (
	"strings"
	"testing"
)

func TestARequestWithABufferedBodyFailsOverAfterTheClientHasItsHead(t *testing.T) {
	t.Parallel()
	large := "PUT / HTTP/1.1\nHost: gw\nContent-Length: 99999\n\n" + strings.Repeat("x", 99999)
	for _, request := range []string{"GET / HTTP/1.1\nHost: gw\nContent-Length: 5\n\nquery", "PUT / HTTP/1.1\nHost: gw\n" + chunked + "1\nx\n0\n\n", large} {
		r := plainRig(t, "")
		second := r.twoInstances("", "filters = ['CacheRequestBody']")
		client, upstream := r.pass(request)
		upstream.send(eventHead)
		client.expect(eventHead)
		r.must(upstream.Close())
		second.accept().expect(second.at(request)).send(eventHead + oneChunk)
		client.expect(oneChunk)
	}
}
