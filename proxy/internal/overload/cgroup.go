package overload

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"strconv"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// cgroupUsage is the memory that a cgroup cannot reclaim. It includes that of its other processes,
// such as the one that an upgrade replaces.
type cgroupUsage struct{ sockets, other int64 }

// cgroupLimit is the largest number if there is none.
func cgroupLimit() int64 {
	if size, err := memlimit.FromCgroup(); err == nil && size > 0 {
		return int64(min(size, math.MaxInt64))
	}
	return math.MaxInt64
}

// cgroupReader returns nil unless socket memory counts against a limit. Version 1 keeps it apart.
func cgroupReader() func() cgroupUsage {
	if cgroupLimit() == math.MaxInt64 {
		return nil
	}
	return findCgroup("/sys/fs/cgroup", "/proc/self/cgroup")
}

func findCgroup(mount, membershipFile string) func() cgroupUsage {
	membership, _ := os.ReadFile(membershipFile)
	// A container may see its own cgroup as the mount's root, whatever the path says. And a cgroup
	// without the memory controller is charged to the nearest one above.
	for group := filepath.Join("/", string(lineAfter(membership, "0::"))); ; group = filepath.Dir(group) {
		if read := openCgroup(filepath.Join(mount, group, "memory.stat")); read != nil || group == filepath.Dir(group) {
			return read
		}
	}
}

// openCgroup keeps the file open, since an overload may leave no descriptor. Its reader is not for concurrent use.
func openCgroup(statFile string) func() cgroupUsage {
	file, err := os.Open(statFile)
	if err != nil {
		return nil
	}
	buffer := make([]byte, 8<<10)
	return func() cgroupUsage {
		n, _ := file.ReadAt(buffer, 0)
		return parseCgroupUsage(buffer[:n])
	}
}

func parseCgroupUsage(stat []byte) cgroupUsage {
	entry := func(prefix string) int64 {
		size, _ := strconv.ParseInt(string(lineAfter(stat, prefix)), 10, 64)
		return size
	}
	kernel := max(entry("kernel ")-entry("slab_reclaimable "), 0) // the first is missing before Linux 5.18
	// A huge page that was given back in part stays charged as a whole. Only the lists show that.
	listed := entry("inactive_anon ") + entry("active_anon ")
	return cgroupUsage{sockets: entry("sock "), other: max(entry("anon ")+entry("shmem "), listed) + kernel}
}

// lineAfter returns the rest of the first line with that prefix, or nil.
func lineAfter(text []byte, prefix string) []byte {
	for line := range bytes.Lines(text) {
		if rest, found := bytes.CutPrefix(line, []byte(prefix)); found {
			return bytes.TrimSuffix(rest, []byte("\n"))
		}
	}
	return nil
}
