package netio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// tagged returns bytes that no other tag has at any position.
func tagged(tag uint32, size int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, tag), size/4+1)[:size]
}

// TestBytesStayWithTheirConnection has clients echo tagged data while connections time out, abort
// and close under waiting calls, so that descriptors, slots and buffers are reused all the time.
func TestBytesStayWithTheirConnection(t *testing.T) {
	const clients, connections = 48, 25
	eachNetwork(t, func(t *testing.T, n *Network) {
		ln := listen(t, n, "127.0.0.1:0")
		var servers, users sync.WaitGroup
		servers.Go(func() {
			for {
				c, err := ln.Accept()
				if err != nil {
					return
				}
				servers.Go(func() { echo(c) })
			}
		})
		var whole atomic.Int64
		for client := range uint32(clients) {
			users.Go(func() {
				random := rand.New(rand.NewPCG(7, uint64(client)))
				for i := range uint32(connections) {
					c, err := n.Dial(ln.Addr().String(), random.IntN(n.Shards()), patience)
					if err != nil {
						t.Error(err)
						return
					}
					whole.Add(converse(t, c, client<<16|i, random))
				}
			})
		}
		users.Wait()
		ln.Stop()
		servers.Wait()
		if whole.Load() < clients*connections {
			t.Errorf("only %d messages came back whole", whole.Load())
		}
	})
}

var echoBuffers = sync.Pool{New: func() any { return new([8 << 10]byte) }}

func echo(c Conn) {
	defer c.Close()
	buffer := echoBuffers.Get().(*[8 << 10]byte)
	defer echoBuffers.Put(buffer)
	_, _ = io.CopyBuffer(struct{ io.Writer }{c}, struct{ io.Reader }{c}, buffer[:])
}

// converse returns how many messages came back whole.
func converse(t *testing.T, c Conn, tag uint32, random *rand.Rand) (whole int64) {
	defer c.Close()
	for range 6 {
		sent := tagged(tag, 1+random.IntN(1<<random.IntN(17)))
		soon := time.Duration(random.IntN(400)) * time.Microsecond
		_ = c.SetDeadline(time.Now().Add(patience))
		fault := random.IntN(12)
		switch fault {
		case 0:
			_ = c.SetDeadline(time.Now().Add(soon))
		case 1:
			time.AfterFunc(soon, c.Abort)
		case 2:
			time.AfterFunc(soon, func() { _ = c.Close() })
		}
		got := make([]byte, len(sent))
		var writer sync.WaitGroup
		writer.Go(func() { _, _ = c.Write(sent) })
		count, err := io.ReadFull(c, got)
		writer.Wait()
		if !bytes.Equal(got[:count], sent[:count]) {
			t.Errorf("connection %x got foreign or reordered bytes", tag)
		}
		if fault > 2 && err != nil {
			t.Errorf("connection %x failed for no reason: %v", tag, err)
		}
		if fault <= 2 {
			if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, net.ErrClosed) {
				t.Errorf("connection %x: %v", tag, err)
			}
			// The rest of the echo is on its way now; it must not land in a buffer that Read gave back.
			<-time.After(time.Millisecond)
			if !bytes.Equal(got[count:], make([]byte, len(got)-count)) {
				t.Errorf("connection %x: a buffer was written after Read returned", tag)
			}
			return whole
		}
		whole++
	}
	return whole
}
