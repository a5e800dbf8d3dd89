package netio

import (
	"time"

	"golang.org/x/sys/unix"
)

// A busy process takes a whole time slice at each yield. So once yields have taken mostExcess more than
// half of their rounds' time, there is none for yieldPause.
const mostExcess, yieldPause = 6 * time.Millisecond, 500 * time.Millisecond

// coreYielder lets the peers that a batch has woken run first, if they share the core. Otherwise the first
// answer of each would wake the shard, and the next batch would fall apart. With a core to itself, a yield returns at once.
type coreYielder struct {
	resumeAt time.Duration // Since epoch.
	excess   time.Duration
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
	worked, yielded := ended-began, resumed-ended
	y.excess = max(y.excess+yielded-worked/2, 0)
	if y.excess >= mostExcess {
		*y = coreYielder{resumeAt: resumed + yieldPause}
	}
}
