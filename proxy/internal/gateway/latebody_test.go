package gateway

import "testing"

func TestARequestWithASmallBodyFailsOverAfterTheClientHasItsHead(t *testing.T) {
	t.Parallel()
	for _, request := range []string{"GET / HTTP/1.1\nHost: gw\nContent-Length: 5\n\nquery", "PUT / HTTP/1.1\nHost: gw\n" + chunked + "1\nx\n0\n\n"} {
		r := plainRig(t, "")
		second := r.twoInstances("", "")
		client, upstream := r.pass(request)
		upstream.send(eventHead)
		client.expect(eventHead)
		r.must(upstream.Close())
		second.accept().expect(second.at(request)).send(eventHead + oneChunk)
		client.expect(oneChunk)
	}
}
