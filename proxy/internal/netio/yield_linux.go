package netio

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A yield that lasts longYield may have met a busy process, which would get most of the core that way.
	longYield = 2 * time.Millisecond
	// Once maxLongYields of yieldSample have, there is none for yieldPause.
	maxLongYields, yieldSample = 4, 24
	yieldPause                 = time.Second
)

// coreYielder lets the peers that a batch has woken run first, if they share the core. Otherwise the first
// answer of each would wake the shard, and the next batch would fall apart. With a core to itself, a yield returns at once.
type coreYielder struct {
	resumeAt     time.Duration // Since epoch.
	yields, long int           // In the present sample.
}

func (y *coreYielder) yield() {
	if start := time.Since(epoch); y.allowed(start) {
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		y.record(start, time.Since(epoch))
	}
}

func (y *coreYielder) allowed(now time.Duration) bool { return now >= y.resumeAt }

func (y *coreYielder) record(start, end time.Duration) {
	y.yields++
	if end-start >= longYield {
		y.long++
	}
	switch {
	case y.long == maxLongYields:
		*y = coreYielder{resumeAt: end + yieldPause}
	case y.yields == yieldSample:
		*y = coreYielder{}
	}
}
