package http1

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"sluice/chain"
)

// TunnelEnd is one of the two connections after a 101.
type TunnelEnd struct {
	Conn interface {
		io.Reader
		SetReadDeadline(time.Time) error
		CloseWrite() error
	}
	Writer io.Writer
	// Early has what came right behind the head.
	Early *Reader
	Abort func()
}

// Upgraded is an upstream's stream that can become a tunnel.
type Upgraded interface{ TunnelEnd() TunnelEnd }

// Tunnel carries bytes both ways, until both sides have closed or nothing has moved for the idle
// timeout. Once one side has closed, the stall timeout applies too. It returns what the client has sent.
func (c *Copier) Tunnel(client, upstream TunnelEnd, idleTimeout, stallTimeout time.Duration) (received int64) {
	t := &tunnel{copier: c, start: time.Now(), halfOpenTimeout: min(idleTimeout, stallTimeout)}
	t.idleTimeout.Store(int64(idleTimeout))
	fromClient := &tunnelReader{tunnel: t, from: client}
	fromUpstream := &tunnelReader{tunnel: t, from: upstream}
	var both sync.WaitGroup
	both.Go(func() { fromClient.copyTo(upstream) })
	fromUpstream.copyTo(client)
	both.Wait()
	return fromClient.received
}

// tunnel is what the two directions share.
type tunnel struct {
	copier          *Copier
	start           time.Time
	lastMoved       atomic.Int64 // Since start.
	idleTimeout     atomic.Int64
	halfOpenTimeout time.Duration
}

// tunnelReader is one direction.
type tunnelReader struct {
	*tunnel
	from     TunnelEnd
	received int64
}

// copyTo passes a close on as a close, and anything else that ends the stream as a reset.
func (r *tunnelReader) copyTo(to TunnelEnd) {
	var readErr, writeErr error
	if early := r.from.Early.Buffered(); len(early) > 0 {
		r.received = int64(len(early))
		_, writeErr = to.Writer.Write(early)
	}
	r.from.Early.Release()
	if writeErr == nil {
		readErr, _ = r.copier.SendRest(to.Writer, &chain.Message{Stream: r}, Unframed)
	}
	if readErr != nil {
		r.from.Abort()
		to.Abort()
		return
	}
	// After a failed write, the other direction still delivers what the other side had sent.
	_ = to.Conn.CloseWrite()
	r.idleTimeout.Store(int64(r.halfOpenTimeout))
	_ = to.Conn.SetReadDeadline(time.Now()) // So that its reader takes up the shorter timeout.
}

// Read gives up only when nothing has moved in either direction for the idle time.
func (r *tunnelReader) Read(p []byte) (int, error) {
	r.moved()
	for {
		timeout := r.idleTimeout.Load()
		deadline := r.start.Add(time.Duration(r.lastMoved.Load() + timeout))
		if time.Now().After(deadline) {
			return 0, os.ErrDeadlineExceeded
		}
		_ = r.from.Conn.SetReadDeadline(deadline)
		if timeout != r.idleTimeout.Load() {
			continue
		}
		if n, err := r.from.Conn.Read(p); n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			r.moved()
			r.received += int64(n)
			return n, err
		}
	}
}

func (t *tunnel) moved() { t.lastMoved.Store(int64(time.Since(t.start))) }
