package cache

import (
	"cmp"
	"fmt"

	"sluice/chain"
)

// defaultBufferMemory is that of server.buffer_memory.
const defaultBufferMemory = 256 << 20

// warnings tells of a cache that is smaller than it says, or is never used. Size is negative unless it was written.
func (c *cache) warnings(size int64) func([]chain.Step, int, bool) []string {
	return func(steps []chain.Step, at int, proxies bool) (warnings []string) {
		if most := cmp.Or(c.config.Server.BufferMemory, defaultBufferMemory) / 2; size > most {
			warnings = append(warnings, fmt.Sprintf("all caches together hold at most %d bytes, half of server.buffer_memory; raise that, or lower the size", most))
		}
		if !proxies {
			return append(warnings, "it stores nothing, since the route calls no upstream")
		}
		for _, later := range steps[at+1:] {
			if later.Name == steps[at].Name && later.Applies == nil {
				return append(warnings, "it stores nothing, since a later one takes its place")
			}
		}
		return warnings
	}
}
