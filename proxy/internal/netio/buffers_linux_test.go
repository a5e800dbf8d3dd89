package netio

import (
	"fmt"
	"io"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func option(t *testing.T, s *socket, level, name int) int {
	t.Helper()
	value, err := unix.GetsockoptInt(int(s.fd), level, name)
	must(t, err)
	return value
}

// watchedPair is two ends of a connection on a network whose buffers have limits.
type watchedPair struct {
	*testing.T
	network        *Network
	all            *kernelBuffers
	writer, reader *socket
	reported       int64
}

func newWatchedPair(t *testing.T) *watchedPair {
	n := open(t, Poll, 2)
	a, b := pair(t, n)
	p := &watchedPair{T: t, network: n, writer: a.(*socket), reader: b.(*socket)}
	p.all = p.reader.shard.buffers
	n.WatchTraffic(func(bytes int64) { p.reported += bytes })
	return p
}

func (p *watchedPair) move(size int) {
	p.Helper()
	send(p.T, p.writer, string(make([]byte, size)))
	_, err := io.ReadAtLeast(p.reader, make([]byte, size+1), size) // A short read shows that the socket is empty.
	must(p.T, err)
}

// expectReceiveLimit asks the kernel, which can tell since Linux 5.14.
func (p *watchedPair) expectReceiveLimit(when string, want bool) {
	p.Helper()
	locks, err := unix.GetsockoptInt(int(p.reader.fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK)
	if p.reader.buffers.receiveLimited != want || (err == nil && (locks != 0) != want) {
		p.Errorf("%s: %+v, with the locks %d", when, p.reader.buffers, locks)
	}
}

func TestAReceiveBufferIsLimitedBeforeAReadForWhichThereIsNoRoom(t *testing.T) {
	for _, step := range []struct {
		growth           int64
		distant, limited bool
	}{{49, false, false}, {50, false, true}, {99, true, false}, {100, true, true}} {
		p := newWatchedPair(t)
		if p.all.distantFrom != 2*time.Millisecond {
			t.Errorf("a peer is distant from %v on", p.all.distantFrom)
		}
		p.all.distantFrom = time.Hour
		if step.distant {
			p.all.distantFrom = 0
		}
		p.network.LimitBuffers(BufferLimits{ReceiveGrowth: 100})
		p.all.growth.Store(step.growth)
		p.move(1)
		p.expectReceiveLimit(fmt.Sprintf("%+v", step), step.limited)
		const loopbackSegment = 65000
		size := option(t, p.reader, unix.SOL_SOCKET, unix.SO_RCVBUF)
		if step.limited && (size < 4*loopbackSegment || size > 256<<10) {
			t.Errorf("%+v: a receive buffer of %d bytes", step, size)
		}
	}
}

func TestALimitedReceiveBufferMayGrowAgainOnceThereIsRoom(t *testing.T) {
	const hundredth = 1 << 30 // so that the reader's own growth does not show
	for distant, taken := range map[bool]int64{false: 25, true: 75} {
		p := newWatchedPair(t)
		p.network.LimitBuffers(BufferLimits{})
		p.move(1)
		p.reader.buffers.distant = distant
		p.network.LimitBuffers(BufferLimits{ReceiveGrowth: 100 * hundredth})
		p.all.growth.Store(taken * hundredth)
		p.move(trafficStep)
		p.expectReceiveLimit("with little room", true)
		p.all.growth.Add(-hundredth)
		p.move(trafficStep)
		p.expectReceiveLimit("with more room", false)
		size, clamp := option(t, p.reader, unix.SOL_SOCKET, unix.SO_RCVBUF), option(t, p.reader, unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP)
		if size <= 256<<10 || clamp <= 256<<10 {
			t.Errorf("it starts again from %d bytes, with a window of at most %d", size, clamp)
		}
	}
}

func TestAReceiveBuffersGrowthCountsUntilItIsLimitedOrClosed(t *testing.T) {
	for name, end := range map[string]func(*watchedPair){
		"limited": func(p *watchedPair) {
			p.network.LimitBuffers(BufferLimits{})
			p.move(1)
		},
		"closed": func(p *watchedPair) { p.reader.Abort() },
	} {
		p := newWatchedPair(t)
		must(t, unix.SetsockoptInt(int(p.reader.fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 100<<10)) // which is doubled
		p.move(trafficStep)
		p.move(trafficStep)
		const growth = 72 << 10
		if total := p.all.growth.Load(); total != growth || p.reported != 4*trafficStep+growth {
			t.Errorf("%s: a growth of %d is counted, and %d bytes are reported", name, total, p.reported)
		}
		if end(p); p.all.growth.Load() != 0 {
			t.Errorf("%s: a growth of %d still counts", name, p.all.growth.Load())
		}
	}
}

func TestShardsShareOneAllowance(t *testing.T) {
	n := open(t, Poll, 2)
	n.LimitBuffers(BufferLimits{ReceiveGrowth: 7})
	for _, s := range n.driver.(sharded) {
		if room := s.buffers.room(true); room != 7 {
			t.Errorf("shard %d has room for %d", s.index, room)
		}
	}
}

func TestTheLimitOnUnsentBytesFollowsEachReport(t *testing.T) {
	p := newWatchedPair(t)
	for _, want := range []int{limitedUnsent, 0} {
		p.network.WatchTraffic(func(int64) {
			p.network.LimitBuffers(BufferLimits{ReceiveGrowth: math.MaxInt64, Unsent: want != 0})
		})
		p.move(trafficStep)
		if got := option(t, p.writer, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); got != want {
			t.Errorf("it may hold %d unsent bytes, want %d", got, want)
		}
	}
}

func TestAClosedSocketLeavesTheHeirOfItsDescriptorAlone(t *testing.T) {
	p := newWatchedPair(t)
	must(t, unix.SetsockoptInt(int(p.reader.fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 100<<10))
	p.network.LimitBuffers(BufferLimits{Unsent: true})
	closed := &socket{fd: p.reader.fd, shard: p.reader.shard, closed: true}
	closed.mu.Lock()
	closed.countRead(trafficStep)
	closed.countWrite(trafficStep)
	if growth, unsent := p.all.growth.Load(), option(t, p.reader, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); growth != 0 || unsent != 0 {
		t.Errorf("a growth of %d counts, and the heir may hold %d unsent bytes", growth, unsent)
	}
}

func TestEveryKindOfTrafficIsReported(t *testing.T) {
	n := open(t, Poll, 1)
	a, b := pair(t, n)
	var reported int64
	n.WatchTraffic(func(bytes int64) {
		reported += bytes
		n.AbortStalled(0) // which locks the socket that reports
	})
	must(t, unix.SetsockoptInt(int(b.(*socket).fd), unix.SOL_SOCKET, unix.SO_RCVBUF, limitedReceive/2)) // or growth would count
	expectSteps := func(what string, want int64) {
		t.Helper()
		if reported != want*trafficStep {
			t.Errorf("after %s, %d bytes are reported", what, reported)
		}
	}
	step := make([]byte, trafficStep)
	send(t, a, string(step[1:]))
	expectSteps("a small write", 0)
	send(t, a, "x")
	expectSteps("another", 1)
	_, err := io.ReadFull(b, step)
	must(t, err)
	expectSteps("the read", 2)

	send(t, a, string(step))
	p := n.Pipe(0)
	defer p.Release()
	for left := int64(trafficStep); left > 0; {
		taken, err := p.Fill(b, left)
		must(t, err)
		left -= int64(taken)
		must(t, p.Drain(b))
	}
	expectSteps("a write and a splice in and out", 5)
}

func TestANewConnectionIsReportedAsTraffic(t *testing.T) {
	p := newWatchedPair(t)
	ln := listen(t, p.network, "127.0.0.1:0")
	p.reported = 0
	connect(t, p.network, ln)
	if p.reported != 2*newSocketTraffic {
		t.Errorf("%d bytes are reported for a dial and an accept", p.reported)
	}
}

// grow gives the reader a buffer with that much growth, and has it counted.
func (p *watchedPair) grow(growth int) {
	must(p.T, unix.SetsockoptInt(int(p.reader.fd), unix.SOL_SOCKET, unix.SO_RCVBUF, (limitedReceive+growth)/2))
	p.move(trafficStep)
}

func TestOnlyAnIdleSocketsGrowthStopsCounting(t *testing.T) {
	const growth = 64 << 10
	for name, c := range map[string]struct {
		state func(*watchedPair)
		want  int64
	}{
		"parked":  {func(p *watchedPair) { p.reader.WhenReadable(func() {}) }, 0},
		"pooled":  {func(p *watchedPair) { p.reader.Quiet() }, 0},
		"stalled": {func(p *watchedPair) { p.reader.Quiet(); p.move(1) }, growth},
		"pooled, with input": {func(p *watchedPair) {
			p.reader.Quiet()
			send(p.T, p.writer, "x")
		}, growth},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newWatchedPair(t)
			p.grow(growth)
			c.state(p)
			<-time.After(3 * idleGrowthTime)
			eventually(t, "the growth is as it should be", func() bool { return p.all.growth.Load() == c.want })
			if c.want == 0 {
				p.move(1)
				if got := p.all.growth.Load(); got != growth {
					t.Errorf("after more traffic, %d counts", got)
				}
			}
		})
	}
}

func TestGrowthWithoutRoomIsTakenBackAtOnce(t *testing.T) {
	p := newWatchedPair(t)
	p.network.LimitBuffers(BufferLimits{ReceiveGrowth: 100})
	p.grow(64 << 10)
	p.expectReceiveLimit("without a further read", true)
}

func TestASmallBufferEarnsNoGrowth(t *testing.T) {
	p := newWatchedPair(t)
	p.grow(64 << 10)
	p.reported = 0
	p.grow(-32 << 10)
	if total := p.all.growth.Load(); total != 0 || p.reported != 2*trafficStep {
		t.Errorf("a growth of %d is counted, and %d bytes are reported", total, p.reported)
	}
}

func TestAWriteInProgressTakesUpTheLimitOnUnsentBytes(t *testing.T) {
	p := newWatchedPair(t)
	var reports atomic.Int64
	p.network.WatchTraffic(func(int64) {
		p.network.LimitBuffers(BufferLimits{ReceiveGrowth: math.MaxInt64, Unsent: reports.Add(1) > 1})
	})
	const size = 32 << 20
	go p.writer.Write(make([]byte, size))
	eventually(t, "the write stalls", func() bool { return len(p.network.driver.(sharded).stalledWriters()) > 0 })
	_, err := io.CopyN(io.Discard, p.reader, size)
	must(t, err)
	if got := option(t, p.writer, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); got != limitedUnsent {
		t.Errorf("it may hold %d unsent bytes", got)
	}
}
