package netio

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

func isOpen(fd int) bool {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil
}

// trickle has a socket that no shard wakes send the given results, and returns how long that took.
func trickle(t *testing.T, patience time.Duration, results ...int) (took time.Duration, err error) {
	synctest.Test(t, func(*testing.T) {
		s, start := &socket{watched: true, shard: &shard{buffers: newKernelBuffers()}}, time.Now()
		s.out.changed.L = &s.mu
		s.SetWriteTimeout(patience)
		s.begin(&s.out)
		defer s.end(&s.out)
		err = s.persist(func() (result int) {
			result, results = results[0], results[1:]
			return result
		}, func() bool { return len(results) == 0 })
		took = time.Since(start)
	})
	return took, err
}

func TestAWriteTimesOutOnlyAfterAWholePatienceWithoutProgress(t *testing.T) {
	if took, err := trickle(t, time.Minute, again, again, again, again, 1); took != time.Minute || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a stalled write: %v after %v", err, took)
	}
	if _, err := trickle(t, time.Minute, again, again, again, 1, again, again, again, 1); err != nil {
		t.Errorf("a slow write: %v", err)
	}
}

func TestAWakeWithoutDataRenewsNoPatience(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := &socket{shard: &shard{buffers: newKernelBuffers()}}, time.Now()
		s.in.changed.L = &s.mu
		s.SetReadTimeout(time.Minute)
		time.AfterFunc(time.Second, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.wake(&s.in)
		})
		if err := readByte(s); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(start) != time.Minute {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
}

func TestACallWaitsForTheOneInProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &socket{shard: &shard{buffers: newKernelBuffers()}}
		s.in.changed.L = &s.mu
		s.SetReadTimeout(time.Minute)
		go readByte(s)
		synctest.Wait()
		start := time.Now()
		if _, _ = s.Read(nil); time.Since(start) != time.Minute {
			t.Errorf("it went ahead after %v", time.Since(start))
		}
	})
}

func TestACloseWaitsForItsBacklogButNotForever(t *testing.T) {
	a, b := pair(t, open(t, Poll, 1))
	s, backlog := a.(*socket), tagged(1, 2<<20)
	must(t, unix.SetsockoptInt(int(s.fd), unix.SOL_SOCKET, unix.SO_SNDBUF, 64<<10))
	s.mu.Lock()
	s.backlog = backlog
	s.mu.Unlock()
	go a.Close()
	eventually(t, "the close waits, with a limit", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.out.waiting && s.out.timeoutAt != 0
	})
	if got, err := io.ReadAll(b); err != nil || !bytes.Equal(got, backlog) {
		t.Errorf("read %d of %d bytes, %v", len(got), len(backlog), err)
	}
}

func TestAWriteAfterAStalledOneHasPatienceOfItsOwn(t *testing.T) {
	a, _ := pair(t, open(t, Poll, 1))
	s := a.(*socket)
	s.mu.Lock()
	s.out.timeoutAt = 1
	s.mu.Unlock()
	send(t, a, "x")
}

func TestACloseThatCameWithTheDataIsStillRead(t *testing.T) {
	a, b := pair(t, open(t, Poll, 1))
	send(t, a, "x")
	must(t, a.CloseWrite())
	eventually(t, "the close is noticed", b.HungUp)
	must(t, b.SetReadDeadline(time.Now().Add(patience)))
	if got, err := io.ReadAll(b); string(got) != "x" || err != nil {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestASocketThatNeverRunsDryTakesTurns(t *testing.T) {
	a, b := pair(t, open(t, Poll, 1))
	must(t, b.SetReadDeadline(time.Now().Add(patience)))
	send(t, a, string(make([]byte, 4*maxReadsInTurn)))
	for range 4 * maxReadsInTurn {
		must(t, readByte(b))
		if streak := b.(*socket).streak; streak > maxReadsInTurn {
			t.Fatalf("%d reads in a row", streak)
		}
	}
}

func TestAClosedSocketLeavesNoTimerAndFreesItsSlot(t *testing.T) {
	n := open(t, Poll, 1)
	ln := listen(t, OpenStandard(), "127.0.0.1:0")
	for range 2 {
		c, _ := connect(t, n, ln)
		must(t, c.SetReadDeadline(time.Now().Add(time.Hour)))
		c.WhenReadable(func() {})
		must(t, c.Close())
		if s := c.(*socket); s.in.timer.Stop() || s.slot != 0 {
			t.Errorf("its timer runs, or its slot %d is new", s.slot)
		}
	}
}

func TestAnEventOfASlotsEarlierSocketIsIgnored(t *testing.T) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	must(t, err)
	defer unix.Close(fd)
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	defer unix.Close(ends[0])
	heir := &socket{serial: 2}
	s := &shard{epollFD: fd, sockets: []*socket{heir}}
	must(t, s.control(unix.EPOLL_CTL_ADD, &socket{fd: int32(ends[0]), serial: 1}))
	must(t, unix.Close(ends[1]))
	if s.round() != 1 || heir.HungUp() {
		t.Error("the hang-up was lost, or reached the slot's next socket")
	}
}

func TestAClosedNetworkKeepsNoDescriptor(t *testing.T) {
	n, err := Open(Poll, 1)
	must(t, err)
	c, _ := connect(t, n, listen(t, OpenStandard(), "127.0.0.1:0"))
	idle, busy := n.Pipe(0).(*pipe), n.Pipe(0).(*pipe)
	idle.Release()
	n.Close()
	busy.Release()
	for _, fd := range []int{int(c.(*socket).fd), idle.in, idle.out, busy.in, busy.out} {
		if isOpen(fd) {
			t.Errorf("descriptor %d is open", fd)
		}
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	if _, err := n.driver.(sharded)[0].adopt(fd, netip.AddrPort{}); !errors.Is(err, net.ErrClosed) || isOpen(fd) {
		t.Errorf("a late socket: %v, open: %t", err, isOpen(fd))
	}
}

func TestConnectionsHaveKeepAliveAndCloseOnExec(t *testing.T) {
	dialled, accepted := pair(t, open(t, Poll, 1))
	for _, c := range []Conn{dialled, accepted} {
		fd := int(c.(*socket).fd)
		on, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)
		idle, _ := unix.GetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE)
		flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		if on != 1 || idle != 60 || flags&unix.FD_CLOEXEC == 0 {
			t.Errorf("keep-alive %d after %d s, flags %d", on, idle, flags)
		}
	}
}

func TestAnIPv4PeerOfAnIPv6SocketIsIPv4(t *testing.T) {
	want := netip.MustParseAddr("127.0.0.1")
	if got := decodeAddress(&unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: want.As16()}).Addr(); got != want {
		t.Errorf("got %v", got)
	}
}

func TestPipesTakeASmallShareOfTheDescriptors(t *testing.T) {
	var limit unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	defer func() { must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }()
	for descriptors, want := range map[uint64]int{256: 8, 2048: maxPipes} {
		must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: descriptors, Max: limit.Max}))
		if got := open(t, Poll, 1).driver.(sharded)[0].pipes.limit; got != want {
			t.Errorf("%d pipes for %d descriptors", got, descriptors)
		}
	}
}

func TestPipesAreBoundedAndADroppedOneMakesRoom(t *testing.T) {
	n := open(t, Poll, 1)
	n.driver.(sharded)[0].pipes.limit = 1
	a, b := pair(t, n)
	send(t, a, "body and more")
	p := n.Pipe(0)
	if count, err := p.Fill(b, 4); count != 4 || err != nil {
		t.Errorf("took %d of 4 bytes, %v", count, err)
	}
	if n.Pipe(0) != nil {
		t.Error("got a pipe past the limit")
	}
	p.Release()
	if p = n.Pipe(0); p == nil {
		t.Fatal("the dropped pipe still counts")
	}
	p.Release()
}

func TestNoMorePipesAreAskedForOnceTheSystemRefusesTheirSize(t *testing.T) {
	pool := pipePool{limit: 4, size: pipeSize}
	defer pool.stop()
	defer pool.get().Release()
	pool.size = -1
	if p := pool.get(); p != nil || pool.count != 1 || pool.limit != 1 {
		t.Errorf("got %v; there are %d of at most %d", p, pool.count, pool.limit)
	}
}

func TestASpliceDoesNotOvertakeAPostedWrite(t *testing.T) {
	b, writers, readers := openBatch(t, 1)
	n := open(t, Poll, 1)
	source, from := pair(t, n)
	send(t, source, "body")
	p := n.Pipe(0)
	defer p.Release()
	_, err := p.Fill(from, 4)
	must(t, err)
	postNumbers(t, b, writers)
	must(t, p.Drain(writers[0]))
	must(t, writers[0].Close())
	if got, err := io.ReadAll(readers[0]); string(got) != "0000body" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAPostedWriteIsNotDrainedAndGoesAheadOfAReset(t *testing.T) {
	b, writers, readers := openBatch(t, 1)
	postNumbers(t, b, writers)
	if writers[0].Drained() {
		t.Error("drained before the batch was sent")
	}
	writers[0].Abort()
	expectNumbers(t, readers)
}

func TestACloseWithUnreadInputStillSendsWhatWasPosted(t *testing.T) {
	b, writers, readers := openBatch(t, 1)
	send(t, readers[0], "unread")
	eventually(t, "the input arrives", func() bool { return !writers[0].Quiet() })
	postNumbers(t, b, writers)
	must(t, writers[0].Close())
	expectNumbers(t, readers)
}

func TestWhatABatchHoldsIsBounded(t *testing.T) {
	b, writers, _ := openBatch(t, 4)
	expectHeld := func(what string, c Conn, want int) {
		t.Helper()
		s := c.(*socket)
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.backlog) != want {
			t.Errorf("%s: %d bytes are held, want %d", what, len(s.backlog), want)
		}
	}
	send(t, writers[0], string(make([]byte, maxPosted+1)))
	expectHeld("a large write", writers[0], 0)
	send(t, writers[1], "x")
	send(t, writers[1], "y")
	expectHeld("a second write", writers[1], 0)

	send(t, writers[2], "x")
	b.written = append(b.written, make([]byte, maxBatchBytes)...)
	for _, c := range writers[2:] {
		send(t, c, "x")
		expectHeld("a full batch", c, 0)
	}
}

func TestAWriteToAPeerThatHasResetIsNotPosted(t *testing.T) {
	_, writers, readers := openBatch(t, 1)
	readers[0].Abort()
	eventually(t, "the reset arrives", writers[0].HungUp)
	if _, err := writers[0].Write([]byte("x")); err == nil {
		t.Error("the write succeeded")
	}
}

func TestWhatABatchCouldNotSendLeavesItsMemory(t *testing.T) {
	batch := []byte("sent, mine")
	s := &socket{watched: true, backlog: batch}
	s.sent(len("sent, "))
	if clear(batch); !bytes.Equal(s.backlog, []byte("mine")) {
		t.Errorf("the next batch has made it %q", s.backlog)
	}
}

func TestReadsThatTheRingRefusesAreMadeDirectly(t *testing.T) {
	a, c := pair(t, open(t, Poll, 1))
	send(t, a, "x")
	eventually(t, "data is noticed", func() bool { return !c.Quiet() })
	var b batcher
	s, got := c.(*socket), make([]byte, 8)
	s.mu.Lock()
	b.add(operation{s, opRecv, got})
	if b.submit(); s.in.result != 1 || got[0] != 'x' {
		t.Errorf("read %d bytes of %q", s.in.result, got)
	}
}

func TestTheProbeRefusesARingThatMisbehaves(t *testing.T) {
	open(t, Uring, 1)
	if err := new(ring).mapQueues(new(ringParams)); err == nil || err.Error() != "the kernel is too old" {
		t.Errorf("without features: %v", err)
	}
	for name, spoil := range map[string]func(*ring){
		"it cannot be entered":   func(r *ring) { r.fd = -1 },
		"it gives wrong results": func(r *ring) { r.completions = make([]completion, len(r.completions)) },
	} {
		r, err := openRing()
		must(t, err)
		spoilt := *r
		if spoil(&spoilt); spoilt.probe() == nil {
			t.Errorf("%s, and passes", name)
		}
		r.close()
	}
}

func TestANewRingHasBeenProbed(t *testing.T) {
	if open(t, Uring, 1).driver.(sharded)[0].batch.ring.sqHead.Load() == 0 {
		t.Error("it has made no operation")
	}
}

func TestASecondCloseLeavesOtherDescriptorsAlone(t *testing.T) {
	n := open(t, Uring, 1)
	ringFD := n.driver.(sharded)[0].batch.ring.fd
	n.Close()
	heir, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, ringFD)
	must(t, err)
	if n.Close(); heir != ringFD || unix.Close(heir) != nil {
		t.Errorf("descriptor %d was closed with the ring's, %d", heir, ringFD)
	}
}
