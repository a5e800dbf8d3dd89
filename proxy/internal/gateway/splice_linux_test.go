package gateway

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/netio"
)

func TestASplicedBodyGivesItsPipeBack(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	// A shard hands out its idle pipes first, and each of the two bodies takes one.
	nextPipes := func() map[netio.Pipe]bool {
		pipes := map[netio.Pipe]bool{}
		for _, shard := range []int{0, 0, 1, 1} {
			pipe := r.network.Pipe(shard)
			if pipe == nil {
				t.Skip("the system allows no more large pipes")
			}
			defer pipe.Release()
			pipes[pipe] = true
		}
		return pipes
	}
	before := nextPipes()
	body := strings.Repeat("x", 2*http1.MinSpliced)
	length := fmt.Sprintf("Content-Length: %d\n\n", len(body))
	client, upstream := r.pass("POST / HTTP/1.1\nHost: gw\n" + length)
	client.send(body)
	upstream.expect(body).send(okLine + length)
	client.expect(okLine + length)
	upstream.send(body)
	client.expect(body)
	stillWorks(client, upstream)
	if !maps.Equal(nextPipes(), before) {
		t.Error("a pipe is gone")
	}
}
