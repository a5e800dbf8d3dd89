package netio

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"golang.org/x/net/nettest"
)

const patience = 10 * time.Second

// eachNetwork runs a test on every driver that this system has.
func eachNetwork(t *testing.T, test func(*testing.T, *Network)) {
	t.Run("standard", func(t *testing.T) { test(t, OpenStandard()) })
	if runtime.GOOS != "linux" {
		return
	}
	for _, mode := range []string{Poll, Uring} {
		t.Run(mode, func(t *testing.T) { test(t, open(t, mode, 2)) })
		t.Run(mode+"-batched", func(t *testing.T) {
			n := open(t, mode, 2)
			n.BatchAlways()
			test(t, n)
		})
	}
}

func open(t *testing.T, mode string, shards int) *Network {
	t.Helper()
	n, err := Open(mode, shards)
	if err != nil && mode == Uring && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(n.Close)
	return n
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T, n *Network, address string) Listener {
	t.Helper()
	ln, err := n.Listen(address)
	must(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return ln
}

func connect(t *testing.T, n *Network, ln Listener) (dialled, accepted Conn) {
	t.Helper()
	dialled, err := n.Dial(ln.Addr().String(), 0, patience)
	must(t, err)
	accepted, err = ln.Accept()
	must(t, err)
	t.Cleanup(func() { _, _ = dialled.Close(), accepted.Close() })
	return dialled, accepted
}

func pair(t *testing.T, n *Network) (dialled, accepted Conn) {
	t.Helper()
	return connect(t, n, listen(t, n, "127.0.0.1:0"))
}

func send(t *testing.T, c net.Conn, text string) {
	t.Helper()
	_, err := io.WriteString(c, text)
	must(t, err)
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); <-time.After(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func TestConnConformance(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		ln := listen(t, n, "127.0.0.1:0")
		nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
			a, b := connect(t, n, ln)
			return a, b, func() { _, _ = a.Close(), b.Close() }, nil
		})
	})
}

func TestAddresses(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
			if address[0] == '[' && !nettest.SupportsIPv6() {
				continue
			}
			ln := listen(t, n, address)
			a, b := connect(t, n, ln)
			if a.Peer().String() != ln.Addr().String() || b.Peer().String() != a.LocalAddr().String() {
				t.Errorf("listener %v: dialled %v to %v, accepted from %v", ln.Addr(), a.LocalAddr(), a.Peer(), b.Peer())
			}
		}
	})
}

func TestHalfCloseDeliversTheDataThenTheEnd(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		for _, way := range [][2]Conn{{a, b}, {b, a}} {
			send(t, way[0], "last words")
			must(t, way[0].CloseWrite())
			if got, err := io.ReadAll(way[1]); string(got) != "last words" || err != nil {
				t.Fatalf("read %q, %v", got, err)
			}
		}
	})
}

func TestAbortIsNoCleanEnd(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		a.Abort()
		if _, err := io.ReadAll(b); err == nil {
			t.Error("a reset read as the end of the stream")
		}
		eventually(t, "the reset is noticed", b.HungUp)
		if _, err := b.Write([]byte("x")); err == nil {
			t.Error("a write after a reset succeeded")
		}
	})
}

func TestWriteToASlowReaderStopsAndCountsExactly(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		data := bytes.Repeat([]byte("0123456789abcde"), 4<<20)
		must(t, a.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		written, err := a.Write(data)
		if !errors.Is(err, os.ErrDeadlineExceeded) || written == len(data) {
			t.Fatalf("wrote %d of %d bytes, %v", written, len(data), err)
		}
		must(t, a.SetWriteDeadline(time.Time{}))
		go func() {
			_, _ = a.Write(data[written:])
			_ = a.Close()
		}()
		if got, err := io.ReadAll(b); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("read %d of %d bytes, %v", len(got), len(data), err)
		}
	})
}

func TestPatience(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		a.SetReadTimeout(10 * time.Millisecond)
		a.SetWriteTimeout(100 * time.Millisecond)
		if _, err := a.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("read: %v", err)
		}
		send(t, b, "x")
		eventually(t, "a later read has patience of its own", func() bool {
			count, _ := a.Read(make([]byte, 1))
			return count == 1
		})
		if _, err := a.Write(make([]byte, 64<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("write: %v", err)
		}
	})
}

func TestAResetThatAWriteMetIsNoCleanEndForTheReader(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		a.Abort()
		eventually(t, "a write fails", func() bool {
			_, err := b.Write([]byte("x"))
			return err != nil
		})
		if _, err := io.ReadAll(b); err == nil {
			t.Error("a reset read as the end of the stream")
		}
	})
}

func TestQuietAndHungUp(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		a, b := pair(t, n)
		if !b.Quiet() || b.HungUp() {
			t.Fatal("a new connection is not quiet")
		}
		send(t, a, "x")
		eventually(t, "data is noticed", func() bool { return !b.Quiet() })
		var got [1]byte
		if _, err := b.Read(got[:]); err != nil || got[0] != 'x' {
			t.Fatalf("looking cost the data: %q, %v", got, err)
		}
		if !b.Quiet() || b.HungUp() {
			t.Fatal("not quiet after reading everything")
		}
		must(t, a.Close())
		eventually(t, "the close is noticed", b.HungUp)
		if b.Quiet() {
			t.Fatal("a closed connection is quiet")
		}
	})
}

func TestWhenReadable(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		check := func(cause func(peer, c Conn), want error) {
			t.Helper()
			peer, c := pair(t, n)
			must(t, c.SetReadDeadline(time.Now().Add(patience)))
			result := make(chan error, 1)
			c.WhenReadable(func() {
				_, err := c.Read(make([]byte, 8))
				result <- err
			})
			cause(peer, c)
			select {
			case err := <-result:
				if !errors.Is(err, want) {
					t.Errorf("got %v, want %v", err, want)
				}
			case <-time.After(patience / 2):
				t.Errorf("no call for %v", want)
			}
		}
		check(func(peer, _ Conn) { send(t, peer, "x") }, nil)
		check(func(peer, _ Conn) { _ = peer.Close() }, io.EOF)
		check(func(_, c Conn) { _ = c.Close() }, net.ErrClosed)
		check(func(_, c Conn) { _ = c.SetReadDeadline(time.Now().Add(time.Millisecond)) }, os.ErrDeadlineExceeded)
	})
}

func TestStoppedListenerHandsOutItsQueue(t *testing.T) {
	eachNetwork(t, func(t *testing.T, n *Network) {
		ln := listen(t, n, "127.0.0.1:0")
		queued, err := net.Dial("tcp", ln.Addr().String())
		must(t, err)
		defer queued.Close()
		ln.Stop()
		c, err := ln.Accept()
		must(t, err)
		defer c.Close()
		if _, err := ln.Accept(); !errors.Is(err, net.ErrClosed) {
			t.Fatalf("second accept: %v", err)
		}
		if _, err := net.Dial("tcp", ln.Addr().String()); err == nil {
			t.Fatal("the port is still open")
		}
	})
}
