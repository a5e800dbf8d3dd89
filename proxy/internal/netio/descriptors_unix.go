//go:build unix

package netio

import (
	"math"
	"syscall"
)

// DescriptorLimit is the number of descriptors that the process may have open.
func DescriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
