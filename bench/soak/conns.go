//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"time"

	"golang.org/x/net/websocket"
)

// halting pauses within its first writes, which hold the handshake or the request's head.
type halting struct {
	net.Conn
	writes int
}

func (h *halting) Write(p []byte) (int, error) {
	if h.writes++; h.writes > 3 {
		return h.Conn.Write(p)
	}
	first, err := h.Conn.Write(p[:len(p)/2])
	if err != nil {
		return first, err
	}
	time.Sleep(2 * piecePause)
	rest, err := h.Conn.Write(p[first:])
	return first + rest, err
}

// vanishSoon ends the connection within 200 ms, and mostly early, with a reset or a plain close.
func vanishSoon(conn *net.TCPConn) net.Conn {
	time.AfterFunc(rand.N(1+rand.N(200*time.Millisecond)), func() {
		if coin() {
			_ = conn.SetLinger(0)
		}
		_ = conn.Close()
	})
	return conn
}

// converse sends the order's pieces as WebSocket messages, and wants each back.
func (c *client) converse(ctx context.Context, order order, o *outcome) error {
	conn, err := c.dial(ctx, "tcp", c.address())
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer conn.Close()
	stream := conn
	if c.wire == overTLS {
		stream = tls.Client(conn, c.trust)
	}
	config, err := websocket.NewConfig("ws://"+c.address()+"/shop/echo", "http://soak.test")
	if err != nil {
		return err
	}
	config.Header.Set(serviceHeader, string(o.service))
	socket, err := websocket.NewClient(config, stream)
	if o.answered = err == nil || errors.Is(err, websocket.ErrBadStatus); err != nil {
		return err
	}
	for range order.pieces {
		id := c.lastID.Add(1)
		if _, err := io.Copy(socket, content(id, order.down)); err != nil {
			return err
		}
		if err := verify(io.LimitReader(unclosed{socket}, int64(order.down)), id, order.down); err != nil {
			return fmt.Errorf("an echo: %w", err)
		}
		time.Sleep(piecePause)
	}
	return socket.Close()
}

// unclosed reads a WebSocket whose peer never closes first, so that any end is a cut.
type unclosed struct{ io.Reader }

func (u unclosed) Read(p []byte) (int, error) {
	n, err := u.Reader.Read(p)
	if err == io.EOF {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
