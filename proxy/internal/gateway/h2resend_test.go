package gateway

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"sluice/proxy/internal/netio"
)

func randomText(size int) string {
	text, random := make([]byte, size), rand.New(rand.NewPCG(1, 2))
	for i := range text {
		text[i] = byte('a' + random.IntN(26))
	}
	return string(text)
}

// acceptWithWindow plays a server whose first window lets that much through.
func (o *origin) acceptWithWindow(size uint32) h2Peer {
	upstream := o.acceptH2(streamWindow(size))
	o.rig.must(upstream.WriteWindowUpdate(0, 1<<30))
	return upstream
}

// readData skips other frames, until that much of a body has come.
func (h h2Peer) readData(size int) string {
	h.rig.Helper()
	var body strings.Builder
	for body.Len() < size {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		if data, is := frame.(*http2.DataFrame); is {
			body.Write(data.Data())
		}
	}
	return body.String()
}

// startUpload sends all of a body but its last byte, which is a "!".
func (r *rig) startUpload(text string) *peer {
	client := r.client(fmt.Sprintf("POST / HTTP/1.1\nHost: gw\nContent-Length: %d\n\n", len(text)+1))
	go io.WriteString(client, text)
	return client
}

func TestARefusedUploadMovesOnWithAllThatTheFirstWindowLetThrough(t *testing.T) {
	const window = 1 << 20
	for name, size := range map[string]int{"waiting for the client": window / 2, "waiting for the window": 2 * window} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, text := newRig(t, variant{netio.Poll, true, true}, h2Upstream+"$ROUTE"), randomText(size)
			client := r.startUpload(text)
			for range 2 {
				upstream := r.origin.acceptWithWindow(window)
				upstream.readData(min(size, window))
				r.must(upstream.WriteGoAway(0, http2.ErrCodeNo, nil))
			}
			upstream := r.origin.acceptWithWindow(4 * window)
			got := upstream.readData(size)
			client.send("!")
			if got+upstream.readData(1) != text+"!" {
				t.Error("the body has changed")
			}
			upstream.await(" end").respondOK(1)
			client.expect(ok)
			r.expectMetric("sluice_buffer_memory_used_bytes 0")
		})
	}
}

func TestAnUploadIsKeptOnceAcrossRefusalsAndNotAfterTheAnswer(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	r := plainRig(t, h2Upstream+"$ROUTE\n$SERVER buffer_memory = '2MB'")
	client := r.startUpload(strings.Repeat("x", size))
	for range 4 {
		upstream := r.origin.acceptWithWindow(2 * size)
		upstream.readData(size)
		r.must(upstream.WriteGoAway(0, http2.ErrCodeNo, nil))
	}
	upstream := r.origin.acceptWithWindow(2 * size)
	client.send("!")
	upstream.await(" end").respondOK(1)
	client.expect(ok)

	r = plainRig(t, h2Upstream+"$ROUTE")
	client = r.startUpload(strings.Repeat("x", size))
	upstream = r.origin.acceptWithWindow(2 * size)
	upstream.readData(size)
	upstream.request(1, false, ":status", "200")
	client.head()
	r.expectBuffered(0)
}

func TestARefusedUploadInChunksKeepsItsTrailer(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(chunkedPost + "1\nx\n1")
	upstream := r.origin.acceptH2().await(`1 "x"`)
	r.must(upstream.WriteRSTStream(1, http2.ErrCodeRefusedStream))
	upstream.await(`3 "x"`)
	client.send("\ny\n0\nX-Sum: 2\n\n")
	upstream.expect(`3 "y"`, "3 x-sum=2 end").respondOK(3)
	client.expect(ok)
}

func TestWhatIsKeptOfAnUploadIsBounded(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		budget        string
		window, grant uint32
	}{
		"by the first window": {"64MB", 64 << 10, 1 << 20},
		"by 4 MB":             {"64MB", 5 << 20, 1},
		"by the budget":       {"1MB", 2 << 20, 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, size := plainRig(t, h2Upstream+"$ROUTE\n$SERVER buffer_memory = '"+test.budget+"'"), int(test.window+test.grant)
			client := r.startUpload(strings.Repeat("x", size))
			upstream := r.origin.acceptWithWindow(test.window).await(":method")
			r.must(upstream.WriteWindowUpdate(1, test.grant))
			upstream.readData(size)
			r.expectMetric("sluice_buffer_memory_used_bytes 0")
			r.must(upstream.WriteRSTStream(1, http2.ErrCodeRefusedStream))
			client.expectError(503)
		})
	}
}

func TestHeadersPastTheUpstreamsLimitAreA431AndNotSent(t *testing.T) {
	t.Parallel()
	r := plainRig(t, strictH2Route)
	size := len(":methodGET:schemehttp:path/:authority"+r.origin.host+"x12345") + 5*32
	client := r.client(getWith("X: 123456"))
	upstream := r.origin.acceptH2(http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: uint32(size)})
	client.expectError(431)
	r.expectStates(431, "up", "closed")
	client.send(getWith("X: 12345"))
	upstream.expect(r.origin.h2Up(1, "GET") + " x=12345 end")
}

// expectBody skips headers, and reads DATA up to the end of a stream.
func (h h2Peer) expectBody(want string) h2Peer {
	h.rig.Helper()
	got := ""
	for ended := false; !ended; {
		frame, err := h.ReadFrame()
		h.rig.must(err)
		if data, is := frame.(*http2.DataFrame); is {
			got += string(data.Data())
			ended = data.StreamEnded()
		}
	}
	if got != want {
		h.rig.Fatalf("got %q, want %q", got, want)
	}
	return h
}

func TestARefusedUploadThatHasEndedIsSentAgainWithItsOwnBytesOnly(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(chunkedPost + "5\nfirst\n")
	upstream := r.origin.acceptH2().await("first")
	client.send("0\n\n")
	upstream.expectBody("").respondOK(1)
	client.expect(ok).send(chunkedPost + "3\nsec\n")
	upstream.await("sec")
	client.send("3\nond\n0\n\n")
	r.must(upstream.expectBody("ond").WriteRSTStream(3, http2.ErrCodeRefusedStream))
	upstream.expectBody("second").respondOK(5)
	client.expect(ok)
}

func TestAPostThatIsRefusedAfterItsResponseHasBegunIsNotSentAgain(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("protocol = 'h2'", "")
	client := r.client(post)
	upstream := r.origin.acceptH2().await(`"x" end`).request(1, false, ":status", "200", "content-length", "2")
	r.must(upstream.WriteRSTStream(1, http2.ErrCodeRefusedStream))
	client.head() // It is a 502, or the start of a response that is cut.
	second.expectNoConnection()
}
