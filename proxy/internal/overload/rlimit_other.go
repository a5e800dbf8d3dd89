//go:build !linux

package overload

import "math"

// memoryRlimit finds no limit, since only Linux holds a Go program's heap to one.
func memoryRlimit() int64 { return math.MaxInt64 }
