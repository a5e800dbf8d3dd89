package netio

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// newDialledPair makes the dialled end the reader.
func newDialledPair(t *testing.T, allowance int64) *watchedPair {
	n := open(t, Poll, 2)
	n.LimitBuffers(BufferLimits{ReceiveGrowth: allowance})
	dialled, accepted := pair(t, n)
	p := &watchedPair{T: t, network: n, writer: accepted.(*socket), reader: dialled.(*socket)}
	p.all = p.reader.shard.buffers
	p.all.distantFrom = time.Hour
	n.WatchTraffic(func(bytes int64) { p.reported += bytes })
	return p
}

// flood returns how much the reader's kernel takes without a read.
func (p *watchedPair) flood() int {
	p.Helper()
	must(p.T, unix.SetsockoptInt(int(p.writer.fd), unix.SOL_SOCKET, unix.SO_SNDBUF, 64<<10))
	p.writer.SetWriteTimeout(100 * time.Millisecond)
	if _, err := p.writer.Write(make([]byte, 16<<20)); err == nil {
		p.Fatal("the write did not stall")
	}
	unread, err := unix.IoctlGetInt(int(p.reader.fd), unix.SIOCINQ)
	must(p.T, err)
	return unread
}

func TestAmongManySocketsAPeerCannotFillMoreThanIsReserved(t *testing.T) {
	const open = 2 // The dial's own descriptors.
	for allowance, small := range map[int64]bool{0: true, 2*open*limitedReceive - 2: true, 2 * (open + 1) * limitedReceive: false} {
		p := newDialledPair(t, allowance)
		unread, reserved := int64(p.flood()), p.network.ReservedBytes()
		if small && (reserved != 20<<10 || unread > 16<<10) {
			t.Errorf("an allowance of %d: %d bytes came, and %d are reserved", allowance, unread, reserved)
		}
		if !small && (reserved != 0 || unread <= 20<<10) {
			t.Errorf("an allowance of %d: only %d bytes came, and %d are reserved", allowance, unread, reserved)
		}
		p.reader.Abort()
		if reserved := p.network.ReservedBytes(); reserved != 0 {
			t.Errorf("%d bytes are reserved for a closed socket", reserved)
		}
	}
}

func TestASmallBufferGetsTheUsualSizeOnceItIsRead(t *testing.T) {
	for name, step := range map[string]struct {
		allowance int64
		distant   bool
		enlarged  bool
	}{
		"with an allowance":       {1 << 30, false, true},
		"without one":             {0, false, false},
		"without one, if distant": {0, true, true},
	} {
		p := newDialledPair(t, 0)
		if step.distant {
			p.all.distantFrom = 0
		}
		p.network.LimitBuffers(BufferLimits{ReceiveGrowth: step.allowance})
		p.move(trafficStep - 1)
		if size := option(t, p.reader, unix.SOL_SOCKET, unix.SO_RCVBUF); size != 16<<10 {
			t.Errorf("%s: a buffer of %d bytes before a step is done", name, size)
		}
		p.move(1)
		size, reserved := option(t, p.reader, unix.SOL_SOCKET, unix.SO_RCVBUF), p.network.ReservedBytes()
		if enlarged := size >= 128<<10; enlarged != step.enlarged || enlarged != (reserved == 0) || enlarged != (p.reported > 128<<10) {
			t.Errorf("%s: a buffer of %d bytes, with %d reserved and %d reported", name, size, reserved, p.reported)
		}
	}
}

func TestAConnectionThatStartedSmallCanHaveALargeWindow(t *testing.T) {
	p := newDialledPair(t, 0)
	if _, err := unix.GetsockoptInt(int(p.reader.fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK); err != nil {
		t.Skip("it needs Linux 5.14")
	}
	p.network.LimitBuffers(BufferLimits{ReceiveGrowth: 1 << 30})
	for range 256 {
		p.move(trafficStep)
	}
	info, err := unix.GetsockoptTCPInfo(int(p.writer.fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	must(t, err)
	if info.Snd_wnd <= 64<<10 {
		t.Errorf("the peer sees a window of %d bytes", info.Snd_wnd)
	}
}

func TestNothingIsReservedForASocketThatWasAbortedAsItWasDialled(t *testing.T) {
	p := newDialledPair(t, 1<<30)
	p.reader.Abort()
	p.reader.keepBufferSmall()
	if reserved := p.network.ReservedBytes(); reserved != 0 {
		t.Errorf("%d bytes are reserved", reserved)
	}
}
