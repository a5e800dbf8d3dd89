package gateway

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/http1"
)

// tunnel carries bytes both ways after a 101, until both sides have closed.
type tunnel struct {
	gateway   *Gateway
	start     time.Time
	lastMoved atomic.Int64  // since start
	limit     atomic.Int64  // on silence
	halfLimit time.Duration // the limit once one side has finished
}

// tunnelEnd is one of the two connections.
type tunnelEnd struct {
	*tunnel
	conn interface {
		net.Conn
		CloseWrite() error
	}
	writer   io.Writer
	early    *http1.Reader // holds what came right behind the head
	abort    func()
	received int64
}

func (f *flight) tunnel() {
	c, trip, settings := &f.client, &f.trip, &f.snapshot.config.Server
	c.allowBody()
	c.replying = true
	if !trip.upload.complete() || !c.bodyRead.Load() {
		return
	}
	c.uploading = false
	if http1.SendResponse(c, &f.x.Response, bodiless, "") != nil {
		return
	}
	c.sent = 0
	trip.leaveService() // a tunnel is no request under way
	c.session.conn.SetReadPatience(0)
	trip.conn.SetReadPatience(0)
	t := &tunnel{gateway: f.gateway, start: time.Now(), halfLimit: min(settings.TunnelTimeout, settings.StallTimeout)}
	t.limit.Store(int64(settings.TunnelTimeout))
	down := &tunnelEnd{tunnel: t, conn: c.session.conn, writer: c, early: &c.session.in, abort: c.session.conn.Abort}
	up := &tunnelEnd{tunnel: t, conn: trip.conn, writer: trip.conn, early: &trip.in, abort: trip.conn.Interrupt}
	var both sync.WaitGroup
	both.Go(func() { down.carryTo(up) })
	up.carryTo(down)
	both.Wait()
	c.body.Received += down.received
	c.session.next = closeNow
}

// carryTo passes a close on as a close, and anything else that ends the stream as a reset.
func (e *tunnelEnd) carryTo(other *tunnelEnd) {
	var readErr, writeErr error
	if early := e.early.Buffered(); len(early) > 0 {
		e.received = int64(len(early))
		_, writeErr = other.writer.Write(early)
	}
	e.early.Release()
	if writeErr == nil {
		readErr, _ = e.gateway.copier.SendRest(other.writer, &chain.Message{Stream: e}, unframed)
	}
	if readErr != nil {
		e.abort()
		other.abort()
		return
	}
	// After a failed write, the other direction still delivers what the other side had sent.
	_ = other.conn.CloseWrite()
	e.limit.Store(int64(e.halfLimit))
	_ = other.conn.SetReadDeadline(time.Now()) // to take up the shorter limit
}

// Read gives up only when nothing has moved in either direction for the idle time.
func (e *tunnelEnd) Read(p []byte) (int, error) {
	e.moved()
	for {
		limit := e.limit.Load()
		deadline := e.start.Add(time.Duration(e.lastMoved.Load() + limit))
		if time.Now().After(deadline) {
			return 0, os.ErrDeadlineExceeded
		}
		if _ = e.conn.SetReadDeadline(deadline); limit != e.limit.Load() {
			continue
		}
		if n, err := e.conn.Read(p); n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			e.moved()
			e.received += int64(n)
			return n, err
		}
	}
}

func (t *tunnel) moved() { t.lastMoved.Store(int64(time.Since(t.start))) }
