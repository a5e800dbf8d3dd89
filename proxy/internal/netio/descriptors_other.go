//go:build !unix

package netio

import "math"

// DescriptorLimit is the number of descriptors that the process may have open.
func DescriptorLimit() int { return math.MaxInt32 }
