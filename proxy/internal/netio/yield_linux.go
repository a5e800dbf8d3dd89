package netio

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A busy process takes a whole time slice at each yield. So yieldSample of them together may take
	// mostYieldPercent of the time that their rounds took. If they take more, there is none for yieldPause.
	yieldSample, mostYieldPercent = 16, 75
	yieldPause                    = 500 * time.Millisecond
)

// coreYielder lets the peers that a batch has woken run first, if they share the core. Otherwise the first
// answer of each would wake the shard, and the next batch would fall apart. With a core to itself, a yield returns at once.
type coreYielder struct {
	resumeAt time.Duration // Since epoch.

	// These are for the present sample.
	yields          int
	worked, yielded time.Duration
}

// yield follows a round that began at that time since epoch.
func (y *coreYielder) yield(began time.Duration) {
	if !y.allowed(began) {
		return
	}
	ended := time.Since(epoch)
	_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	y.record(began, ended, time.Since(epoch))
}

func (y *coreYielder) allowed(now time.Duration) bool { return now >= y.resumeAt }

func (y *coreYielder) record(began, ended, resumed time.Duration) {
	y.yields++
	y.worked += ended - began
	y.yielded += resumed - ended
	if y.yields < yieldSample {
		return
	}
	tooLong := 100*y.yielded > mostYieldPercent*y.worked
	*y = coreYielder{}
	if tooLong {
		y.resumeAt = resumed + yieldPause
	}
}
