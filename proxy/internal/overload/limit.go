package overload

import (
	"math"
	"os"
	"runtime/debug"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// SystemLimit is the memory that the machine, the cgroup and the rlimits allow the process.
func SystemLimit() int64 {
	limit := min(memoryRlimit(), cgroupLimit())
	if size, err := memlimit.FromSystem(); err == nil && size > 0 {
		limit = int64(min(uint64(limit), size))
	}
	return limit
}

// softLimitPercent of the memory limit is where Go's collector begins to work harder.
const softLimitPercent = 85

// softLimit is the last soft memory limit that a gateway gave the runtime.
var softLimit = struct {
	sync.Mutex
	bytes int64
}{bytes: math.MaxInt64}

// setSoftMemoryLimit leaves alone a limit that the operator or the embedding program has chosen.
func setSoftMemoryLimit(bytes int64) {
	softLimit.Lock()
	defer softLimit.Unlock()
	if os.Getenv("GOMEMLIMIT") == "" && debug.SetMemoryLimit(-1) == softLimit.bytes {
		debug.SetMemoryLimit(bytes)
		softLimit.bytes = bytes
	}
}

// Percent does not overflow.
func Percent(whole, share int64) int64 { return whole/100*share + whole%100*share/100 }
