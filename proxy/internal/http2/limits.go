package http2

import "time"

const (
	// MaxHeaderList is the most that a header block may take, encoded or decoded. It is well above
	// MaxHeaderLines, so that a request with too many cookies gets a 431 and costs no other stream.
	MaxHeaderList = 128 << 10
	// MaxHeaderLines is the most of a block that is kept.
	MaxHeaderLines = 32 << 10
	// MaxBlockFrames is the most frames that a header block may come in.
	MaxBlockFrames = 64

	// MaxOverheadFrames bounds a burst of frames that carry no part of a message.
	MaxOverheadFrames = 2000
	// MaxRapidResets bounds a burst of streams that are malformed, over the limit, or reset within
	// rapidReset. Each stream that is answered earns one more.
	MaxRapidResets = 1000
	rapidReset     = 100 * time.Millisecond
	// refillPerSecond is the rate at which either may go on for ever.
	refillPerSecond = 100
	// Each frame of a message earns overheadPerFrame, for the window updates and pings that answer it.
	overheadPerFrame = 4
	// A DATA frame that the peer's window has cut to less than leastUsefulData earns nothing. A window
	// update of at least that size is free, if it gives back what was sent.
	leastUsefulData = 64
)

var (
	errOverhead       = &ConnError{EnhanceYourCalm, "too many frames that carry no request"}
	errRapidResets    = &ConnError{EnhanceYourCalm, "too many streams were reset"}
	errLargeBlock     = &ConnError{EnhanceYourCalm, "a header block is larger than 128 KB, or has more than 64 frames"}
	errNoRoomForBlock = &ConnError{EnhanceYourCalm, "there is no memory for a header block in several frames"}
	errUnread         = &ConnError{EnhanceYourCalm, "the peer sends frames, and does not read the answers"}
)

// allowance is a token bucket that useful work fills too. The zero value has no limit: a client's
// peer is an upstream that the operator chose, and its connection is shared by many callers.
type allowance struct {
	left, most int
	refilledAt time.Time
}

func newAllowance(most int) allowance {
	return allowance{left: most, most: most, refilledAt: time.Now()}
}

func (a *allowance) earn(tokens int) { a.left = min(a.left+tokens, a.most) }

// spend reports whether there was a token.
func (a *allowance) spend() bool {
	if a.most == 0 {
		return true
	}
	const interval = time.Second / refillPerSecond
	intervals := time.Since(a.refilledAt) / interval
	a.refilledAt = a.refilledAt.Add(intervals * interval)
	a.earn(int(intervals))
	a.left--
	return a.left >= 0
}
