package netio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// openBatch returns connections whose batch is open until the test finishes it. No loop drives
// that batch: the sockets are registered with another shard than the one it belongs to.
func openBatch(t *testing.T, count int) (b *batcher, writers, readers []Conn) {
	t.Helper()
	n := open(t, Uring, 2)
	shards := n.driver.(sharded)
	driven := &shard{epollFD: shards[0].epollFD, buffers: newKernelBuffers()}
	driven.batch.init()
	driven.batch.ring = shards[1].batch.ring
	ln := listen(t, OpenStandard(), "127.0.0.1:0")
	for range count {
		w, r := connect(t, n, ln)
		s := w.(*socket)
		s.mu.Lock()
		s.shard = driven
		s.mu.Unlock()
		must(t, r.SetReadDeadline(time.Now().Add(patience)))
		writers, readers = append(writers, w), append(readers, r)
	}
	driven.batch.open.Store(true)
	return &driven.batch, writers, readers
}

func postNumbers(t *testing.T, b *batcher, writers []Conn) {
	t.Helper()
	for i, c := range writers {
		send(t, c, fmt.Sprintf("%04d", i))
	}
	if len(b.writers) != len(writers) {
		t.Fatalf("%d of %d writes are in the batch", len(b.writers), len(writers))
	}
}

func expectNumbers(t *testing.T, readers []Conn) {
	t.Helper()
	for i, c := range readers {
		got := make([]byte, 4)
		if _, err := io.ReadFull(c, got); err != nil || string(got) != fmt.Sprintf("%04d", i) {
			t.Fatalf("connection %d got %q, %v", i, got, err)
		}
	}
}

func TestMoreWritesThanTheRingHolds(t *testing.T) {
	b, writers, readers := openBatch(t, 2*ringEntries+7)
	before := b.ring.sqHead.Load()
	postNumbers(t, b, writers)
	b.finish(new(workerPool))
	if made := int(b.ring.sqHead.Load() - before); made != len(writers) {
		t.Errorf("the ring made %d of %d writes", made, len(writers))
	}
	expectNumbers(t, readers)
}

func TestWritesThatTheRingRefusesAreMadeDirectly(t *testing.T) {
	b, writers, readers := openBatch(t, 8)
	defer func(fd int) { b.ring.fd = fd }(b.ring.fd)
	b.ring.fd = -1
	postNumbers(t, b, writers)
	b.finish(new(workerPool))
	expectNumbers(t, readers)
}

func TestAPostedWriteKeepsItsPlaceAndItsConnection(t *testing.T) {
	b, writers, readers := openBatch(t, 3)
	ln := listen(t, OpenStandard(), "127.0.0.1:0")
	postNumbers(t, b, writers)
	send(t, writers[0], "more")
	must(t, writers[0].CloseWrite())
	must(t, writers[1].CloseWrite())
	must(t, writers[2].Close())
	heir, heirPeer := connect(t, OpenStandard(), ln) // takes the descriptor that was just freed
	b.finish(new(workerPool))
	must(t, heir.Close())
	for c, want := range map[Conn]string{readers[0]: "0000more", readers[1]: "0001", readers[2]: "0002", heirPeer: ""} {
		if got, err := io.ReadAll(c); string(got) != want || err != nil {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestAFailedWriteInABatchFailsAlone(t *testing.T) {
	b, writers, readers := openBatch(t, 5)
	postNumbers(t, b, writers)
	readers[4].Abort()
	eventually(t, "the reset arrives", writers[4].HungUp)
	b.finish(new(workerPool))
	expectNumbers(t, readers[:4])
	if _, err := writers[4].Write([]byte("x")); err == nil {
		t.Error("the next write did not report the failure")
	}
}

// fill posts numbered blocks to a peer that does not read, until a write times out.
func fill(t *testing.T, b *batcher, c Conn) (taken []byte) {
	t.Helper()
	c.SetWriteTimeout(100 * time.Millisecond)
	for i := range uint32(10_000) {
		b.open.Store(true)
		block := tagged(i, maxPosted-1)
		n, err := c.Write(block)
		b.finish(new(workerPool))
		if taken = append(taken, block[:n]...); errors.Is(err, os.ErrDeadlineExceeded) {
			return taken
		}
		must(t, err)
	}
	t.Fatal("writes never came to a stop")
	return nil
}

func TestASlowReaderGetsAllThatWasPosted(t *testing.T) {
	b, writers, readers := openBatch(t, 1)
	taken := fill(t, b, writers[0])
	writers[0].SetWriteTimeout(patience)
	go writers[0].Close()
	if got, err := io.ReadAll(readers[0]); err != nil || !bytes.Equal(got, taken) {
		t.Errorf("read %d of %d bytes, %v", len(got), len(taken), err)
	}
}

func TestACloseThatLosesPostedBytesIsAReset(t *testing.T) {
	b, writers, readers := openBatch(t, 1)
	taken := fill(t, b, writers[0])
	must(t, writers[0].Close())
	if got, err := io.ReadAll(readers[0]); err == nil && len(got) < len(taken) {
		t.Errorf("%d of %d bytes looked like all of them", len(got), len(taken))
	}
}

func TestAPipeWithBytesInItIsNotUsedAgain(t *testing.T) {
	n := open(t, Poll, 1)
	a, b := pair(t, n)
	for _, text := range []string{"secret", "public"} {
		send(t, a, text)
		p := n.Pipe(0)
		if count, err := p.Fill(b, 100); count != len(text) || err != nil {
			t.Fatal(count, err)
		}
		if text == "public" {
			must(t, p.Drain(b))
		}
		p.Release()
	}
	must(t, b.Close())
	if got, _ := io.ReadAll(a); string(got) != "public" {
		t.Errorf("got %q", got)
	}
}

func TestARoundEndsHoweverOftenItIsExtended(t *testing.T) {
	b, writers, _ := openBatch(t, 1)
	w, ended := writers[0], make(chan struct{})
	var again func()
	again = func() {
		if b.open.Load() {
			w.GoAfterRound(again)
		} else {
			close(ended)
		}
	}
	again()
	b.finish(new(workerPool))
	<-ended
}

func TestAPostponedTaskWaitsForTheRoundsEndAndRunsWhileItsBatchIsOpen(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // Another core would take the loop at once.
	b, writers, _ := openBatch(t, 1)
	w, workers := writers[0], &writers[0].(*socket).shard.workers
	defer workers.stop()
	wasOpen := make(chan bool, 1)
	task := func() { wasOpen <- b.open.Load() }
	// The race detector shuffles the order of goroutines, so it may take a few rounds.
	eventually(t, "the task has its turn in the round", func() bool {
		b.open.Store(true)
		w.GoAfterRound(task)
		w.ExtendRound()
		if len(b.postponed) != 1 || !b.extended.Load() {
			t.Fatal("the round has not heard of the task, or of its extension")
		}
		b.finish(workers)
		return <-wasOpen && !b.extended.Load()
	})
	w.GoAfterRound(task)
	<-wasOpen // There is no round to wait for.
}

func TestALoneSocketGetsABatchOnlyIfItAsks(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // Another core would end the round at once.
	sender, receiver := pair(t, open(t, Poll, 1))
	inBatch := func() bool {
		wasOpen := make(chan bool)
		receiver.WhenReadable(func() { wasOpen <- receiver.(*socket).shard.batch.open.Load() })
		send(t, sender, "x")
		open := <-wasOpen
		_, err := receiver.Read(make([]byte, 8))
		must(t, err)
		return open
	}
	if inBatch() {
		t.Error("a lone socket has had a batch")
	}
	receiver.SetBatching(true)
	eventually(t, "it is woken within a batch", inBatch)
}

func TestQuietNowKnowsOfACloseThatTheShardHasNotSeen(t *testing.T) {
	c, peer := pair(t, open(t, Poll, 1))
	s := c.(*socket)
	must(t, s.shard.control(unix.EPOLL_CTL_DEL, s))
	if !c.QuietNow() {
		t.Fatal("it is not quiet")
	}
	must(t, peer.Close())
	eventually(t, "the close shows", func() bool { return !c.QuietNow() })
}
