package overload

import (
	"fmt"
	"math"
	"os"
	"sync"
	"syscall"
)

const (
	// heapArena is the step in which Go takes address space.
	heapArena = 64 << 20
	// usablePercent of an rlimit may be in use. Go never unmaps its heap, and the gaps that many
	// connections leave there are too small for bodies, so the two peaks add up.
	usablePercent = 65
	// leastMemory stands in for an rlimit that leaves less.
	leastMemory = 16 << 20
)

// memoryRlimit is the memory that the rlimits on data and address space leave to Go's runtime.
func memoryRlimit() int64 {
	data, addressSpace := mappedOutsideRuntime()
	return min(rlimitLess(syscall.RLIMIT_DATA, data), rlimitLess(syscall.RLIMIT_AS, addressSpace+heapArena))
}

func rlimitLess(resource int, taken int64) int64 {
	var limit syscall.Rlimit
	if syscall.Getrlimit(resource, &limit) != nil || limit.Cur >= math.MaxInt64 {
		return math.MaxInt64
	}
	return max(Percent(int64(limit.Cur)-taken, usablePercent), leastMemory)
}

// mappedOutsideRuntime measures what counts against each rlimit and not in the runtime's own figures:
// the program itself, and address space that is only reserved.
var mappedOutsideRuntime = sync.OnceValues(func() (data, addressSpace int64) {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, 0
	}
	var other int64
	if _, err := fmt.Sscan(string(text), &addressSpace, &other, &other, &other, &other, &data); err != nil {
		return 0, 0
	}
	page := int64(os.Getpagesize())
	mapped := runtimeMemory().mapped
	return max(data*page-mapped, 0), max(addressSpace*page-mapped, 0)
})
