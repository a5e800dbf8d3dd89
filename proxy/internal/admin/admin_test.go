package admin

import (
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// pipeListener hands out connections in memory, whose deadlines follow a fake clock.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Addr() net.Addr { return new(net.TCPAddr) }

func (l pipeListener) Close() error {
	close(l)
	return nil
}

func TestAHeadIsBoundedInSizeAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ln := make(pipeListener)
		defer Start(ln, nil, slog.New(slog.DiscardHandler)).Close()
		ask := func(rest string) string {
			client, server := net.Pipe()
			ln <- server
			go func() { _, _ = io.WriteString(client, "GET /healthz HTTP/1.0\r\n"+rest) }()
			reply, _ := io.ReadAll(client)
			return string(reply)
		}
		for size, status := range map[int]string{30 << 10: " 200 ", 40 << 10: " 431 "} {
			if reply := ask("X: " + strings.Repeat("x", size) + "\r\n\r\n"); !strings.Contains(reply, status) {
				t.Errorf("%d bytes: got %q", size, reply)
			}
		}
		start := time.Now()
		if reply := ask(""); reply != "" || time.Since(start) != 10*time.Second {
			t.Errorf("an unfinished head: got %q after %v", reply, time.Since(start))
		}
	})
}
