package gateway

import (
	"testing"

	"golang.org/x/net/http2"
)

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
