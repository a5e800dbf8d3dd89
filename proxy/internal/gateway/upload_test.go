package gateway

import (
	"bytes"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sluice/proxy/internal/http1server"
	"sluice/proxy/internal/pipeline"
)

const (
	chunkedPost = "POST / HTTP/1.1\nHost: gw\nTransfer-Encoding: chunked\n\n"
	expecting   = "PUT / HTTP/1.1\nHost: gw\nexpect: 100-continue\nContent-Length: 4\n\n"
	hugePost    = "POST / HTTP/1.1\nHost: gw\nContent-Length: 33554432\n\n"
	goAhead     = "HTTP/1.1 100 Continue\n\n"
)

func TestUploadsAreNotHeldBack(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(get)
		for _, pieces := range [][]string{
			{chunkedPost, "3\none\n", "0\nX-Sum: 1\n\n"},
			{"PUT / HTTP/1.1\nHost: gw\nContent-Length: 6\n\n", "one", "two"},
			{"PUT / HTTP/1.1\nHost: gw\nContent-Length: 100003\n\n", "one", strings.Repeat("x", 100_000)},
		} {
			if r.overH2 && strings.Contains(pieces[0], "Content-Length: 6") {
				continue // HTTP/2 reads a small body with a length before it routes.
			}
			upstream.send(ok)
			client.expect(ok)
			for _, piece := range pieces {
				client.send(piece)
				upstream.expect(upstreamed(piece))
			}
		}
		upstream.send(ok)
		stillWorks(client.expect(ok), upstream)
	})
}

func TestACutUploadNeverLooksWhole(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		for _, start := range []string{chunkedPost + "2\nab\n", "PUT / HTTP/1.1\nHost: gw\nContent-Length: 9\n\nab", hugePost + "ab"} {
			if r.overH2 && strings.Contains(start, "Content-Length: 9") { // HTTP/2 reads a small body with a length before it routes.
				client := r.client(start)
				client.closeWrite()
				client.expectGone()
				r.origin.expectNoConnection()
				continue
			}
			client, upstream := r.pass(start)
			client.closeWrite()
			if rest, _ := upstream.rest(); rest != "" {
				r.Errorf("the upstream got %q after the cut", rest)
			}
			if r.overH2 {
				client.expectGone() // The stream is reset, by one side or the other.
			} else {
				client.expectError(400).expectEnd()
			}
		}
	})
}

func TestAMalformedChunkEndsTheUpload(t *testing.T) {
	http1Wire(t, "", func(r *rig) {
		client, upstream := r.pass(chunkedPost)
		client.send("no chunk\n").expectError(400).expectEnd()
		upstream.expectGone()
	})
}

func TestTheUpstreamDecidesOnExpect(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(expecting)
		upstream.send(goAhead)
		client.expect(goAhead).send("body")
		upstream.expect("body").send(ok)
		client.expect(ok).send(expecting)

		upstream.expect(upstreamed(expecting)).send("HTTP/1.1 401 Unauthorized\nContent-Length: 0\n\n")
		client.expect("HTTP/1.1 401 Unauthorized\nContent-Length: 0\nConnection: close\n\n").expectEnd()
		upstream.expectGone()
	})
}

func TestAnUpstreamThatIgnoresExpect(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(expecting)
		client.expect(goAhead).send("body")
		upstream.expect("body").send(goAhead + ok)
		stillWorks(client.expect(ok), upstream)
	})
}

// The client is a simple one: it reads nothing until it has sent everything.
func TestARefusalDuringTheUpload(t *testing.T) {
	heavyFullWire(t, "$ROUTE predicates = ['Path=/']", func(r *rig) {
		for _, closes := range []bool{false, true} {
			client, upstream := r.pass(hugePost)
			upstream.send("HTTP/1.1 413 Too Large\nContent-Length: 2\n\nno")
			if closes {
				_ = upstream.Close() // with TLS that is a write, and the gateway may have hung up already
			}
			_, err := io.CopyN(client, zeros{}, 32<<20)
			r.must(err)
			client.expect("HTTP/1.1 413 Too Large\nContent-Length: 2\nConnection: close\n\nno").expectEnd()
		}
		client := r.client(strings.Replace(hugePost, "/", "/unrouted", 1))
		_, err := io.CopyN(client, zeros{}, 32<<20)
		r.must(err)
		client.expectError(404).expectEnd()
	})
}

func TestAnUploadGoesOnAfterItWasAccepted(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		client, upstream := r.pass(chunkedPost)
		upstream.send(ok)
		client.expect(okClosed).send("2\nab\n0\n\n")
		upstream.expect("2\nab\n0\n\n")
		client.expectEndOfExchange()
	})
}

func TestBothDirectionsAtOnce(t *testing.T) {
	sent := tagged(1, 4<<20)
	heavyFullWire(t, "", func(r *rig) {
		client, upstream := r.pass("POST / HTTP/1.1\nHost: gw\nContent-Length: 4194304\n\n")
		upstream.send("HTTP/1.1 200 OK\nContent-Length: 4194304\n\n")
		client.expect("HTTP/1.1 200 OK\nContent-Length: 4194304\nConnection: close\n\n")
		go io.CopyN(upstream, upstream.in, 4<<20)
		go client.Write(sent)
		got := make([]byte, len(sent))
		if n, err := io.ReadFull(client.in, got); !bytes.Equal(got, sent) {
			r.Fatalf("got %d bytes back, %v", n, err)
		}
		client.expectEndOfExchange()
	})
}

func TestAnAcceptedUploadThatIsStuckEndsWhenItsClientLeaves(t *testing.T) {
	fullWire(t, "$ROUTE $UPSTREAM stall_timeout = '1h'", func(r *rig) {
		if r.io == "standard" && !r.overH2 {
			r.Skip("this path sees no reset behind bytes that it has yet to read")
		}
		client, upstream := r.pass(hugePost)
		upstream.send(ok)
		client.expect(okClosed)
		for piece, err := make([]byte, 64<<10), error(nil); err == nil; _, err = client.Write(piece) {
			r.must(client.SetWriteDeadline(time.Now().Add(200 * time.Millisecond)))
		}
		client.reset()
		r.expectMetric(`sluice_upstream_connections{upstream="$UP",state="active"} 0`)
		if r.overH2 {
			r.must(client.Close()) // Only its stream was reset.
		}
		r.expectMetric("sluice_client_connections 0")
	})
}

func TestASmallBodyThatFollowsItsHeadIsAwaited(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var atHand atomic.Bool
	r.addFilter("Note", func(f *pipeline.Request) error {
		atHand.Store(f.Exchange.Request.Stream == nil)
		return nil
	})
	r.reload(routeTo("/", "no://op", "filters = 'Note'"))
	// The wait is short, so on a busy machine the body may come too late.
	r.eventually("the body is at hand", func() bool {
		client := r.client(strings.TrimSuffix(post, "x"))
		defer client.Close()
		<-time.After(http1server.SmallBodyWait / 2)
		client.send("x").reply()
		return atHand.Load()
	})
}
