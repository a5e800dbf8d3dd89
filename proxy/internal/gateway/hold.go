package gateway

import (
	"bytes"
	"errors"
	"io"
	"os"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
)

// How long a response is held back, so that another instance can still give it. One without a
// length may be a stream, whose client is waiting for the head and for each piece.
const (
	unsizedFirstByteWait = 250 * time.Millisecond // one with a length has the route's timeout
	sizedRestWait        = 250 * time.Millisecond
	chunkedRestWait      = 10 * time.Millisecond
)

// Held tells that a filter can send the request again.
func (f *flight) Held() { f.trip.call.held = true }

// holdResponse waits for the body's first byte, and for the rest of a small body. It returns an
// error if the connection breaks or the client leaves meanwhile.
func (t *trip) holdResponse(x *chain.Exchange, facts headers.Facts) error {
	whole := func() bool { return facts.Length >= 0 && int64(len(t.in.Buffered())) >= facts.Length }
	firstByteWait, restWait := t.limits.reply, sizedRestWait
	if facts.Length < 0 {
		firstByteWait, restWait = unsizedFirstByteWait, chunkedRestWait
	}
	if facts.Chunked {
		whole = func() bool { return !http1.AwaitsChunks(t.in.Buffered()) }
	}
	if whole() || !replayable(&x.Request) || bytes.HasPrefix(x.Response.Header.Get("Content-Type"), []byte("text/event-stream")) {
		return nil
	}
	started := func() bool { return len(t.in.Buffered()) > 0 }
	err := t.fillUntil(started, t.bounded(firstByteWait))
	untilClose := !facts.Chunked && facts.Length < 0
	if err == nil && started() && !untilClose && facts.Length <= http1.MaxHead {
		err = t.fillUntil(whole, restWait)
	}
	switch {
	case err == nil, untilClose && errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, errClientGone):
		return err
	}
	return http1.ErrCut
}

// fillUntil buffers the body until there is enough, the buffer is full, or the wait is over.
func (t *trip) fillUntil(enough func() bool, wait time.Duration) error {
	if enough() {
		return nil
	}
	t.in.Source = t.conn
	defer func() { t.in.Source = t }()
	deadline := time.Now().Add(wait)
	for left := wait; left > 0 && !enough() && len(t.in.Buffered()) < http1.MaxHead; left = time.Until(deadline) {
		t.conn.SetReadPatience(min(left, watchInterval))
		err := t.in.Fill()
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if err != nil && left >= watchInterval && t.clientLeft(wait-time.Until(deadline)) {
			return errClientGone
		}
	}
	return nil
}
