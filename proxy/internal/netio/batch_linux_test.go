package netio

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"time"
)

// writeInOneBatch has each connection's write queued, runs between, and then sends the batch.
func writeInOneBatch(t *testing.T, b *batcher, writers []Conn, between func()) []error {
	t.Helper()
	b.open()
	errs := make([]error, len(writers))
	var done sync.WaitGroup
	for i, c := range writers {
		done.Go(func() { _, errs[i] = fmt.Fprintf(c, "%04d", i) })
	}
	eventually(t, "every write is queued", func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return len(b.writers) == len(writers)
	})
	between()
	b.finish(0)
	done.Wait()
	return errs
}

// idleBatcher gives sockets a batcher that only the test drives: their events go to another shard's loop.
func idleBatcher(t *testing.T, count int) (b *batcher, writers, readers []Conn) {
	t.Helper()
	n := open(t, Uring, 2)
	idle := n.driver.(sharded)[1]
	ln := listen(t, openStandard(), "127.0.0.1:0")
	for range count {
		w, r := connect(t, n, ln)
		s := w.(*socket)
		s.mu.Lock()
		s.shard = &shard{epollFD: s.shard.epollFD, batch: idle.batch}
		s.mu.Unlock()
		writers, readers = append(writers, w), append(readers, r)
	}
	return idle.batch, writers, readers
}

func expectOwnNumbers(t *testing.T, readers []Conn) {
	t.Helper()
	for i, c := range readers {
		got := make([]byte, 4)
		must(t, c.SetReadDeadline(time.Now().Add(patience)))
		if _, err := io.ReadFull(c, got); err != nil || string(got) != fmt.Sprintf("%04d", i) {
			t.Fatalf("connection %d got %q, %v", i, got, err)
		}
	}
}

func TestMoreWritesThanTheRingHolds(t *testing.T) {
	b, writers, readers := idleBatcher(t, 2*ringEntries+7)
	before := b.ring.sqHead.Load()
	must(t, errors.Join(writeInOneBatch(t, b, writers, func() {})...))
	if made := int(b.ring.sqHead.Load() - before); made != len(writers) {
		t.Errorf("the ring made %d of %d writes", made, len(writers))
	}
	expectOwnNumbers(t, readers)
}

func TestWritesThatTheRingRefusesAreMadeDirectly(t *testing.T) {
	b, writers, readers := idleBatcher(t, 8)
	fd := b.ring.fd
	defer func() { b.ring.fd = fd }()
	must(t, errors.Join(writeInOneBatch(t, b, writers, func() { b.ring.fd = -1 })...))
	expectOwnNumbers(t, readers)
}

func TestAQueuedWriteNeverReachesTheDescriptorsNextOwner(t *testing.T) {
	b, writers, readers := idleBatcher(t, 3)
	var heirPeer Conn
	errs := writeInOneBatch(t, b, writers, func() {
		ln := listen(t, openStandard(), "127.0.0.1:0")
		must(t, writers[1].SetWriteDeadline(time.Now()))
		must(t, writers[2].Close())
		var heir Conn
		heir, heirPeer = connect(t, openStandard(), ln) // takes the lowest free descriptor
		t.Cleanup(func() { _ = heir.Close() })
	})
	if errs[0] != nil || !errors.Is(errs[1], os.ErrDeadlineExceeded) || !errors.Is(errs[2], net.ErrClosed) {
		t.Fatalf("results: %v", errs)
	}
	expectOwnNumbers(t, readers[:1])
	for _, c := range []Conn{readers[1], readers[2], heirPeer} {
		must(t, c.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
		if n, _ := c.Read(make([]byte, 8)); n != 0 {
			t.Error("a withdrawn write was sent")
		}
	}
}

func TestAFailedWriteInABatchFailsAlone(t *testing.T) {
	b, writers, readers := idleBatcher(t, 5)
	readers[4].Abort()
	eventually(t, "the reset arrives", writers[4].HungUp)
	errs := writeInOneBatch(t, b, writers, func() {})
	if errors.Join(errs[:4]...) != nil || errs[4] == nil {
		t.Fatalf("results: %v", errs)
	}
	expectOwnNumbers(t, readers[:4])
}
