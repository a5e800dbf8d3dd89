package gateway

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// cgroupSockets returns a reader of the socket memory that counts against a cgroup's limit, or nil.
// Version 1 keeps that memory apart from the limit.
func cgroupSockets() func() int64 {
	if _, err := memlimit.FromCgroup(); err != nil {
		return nil
	}
	return socketsIn("/sys/fs/cgroup", "/proc/self/cgroup")
}

func socketsIn(mount, membershipFile string) func() int64 {
	membership, _ := os.ReadFile(membershipFile)
	// A container may see its own cgroup as the mount's root, whatever the path says. And a cgroup
	// without the memory controller is charged to the nearest one above.
	for group := filepath.Join("/", string(lineAfter(membership, "0::"))); ; group = filepath.Dir(group) {
		if read := socketsOf(filepath.Join(mount, group, "memory.stat")); read != nil || group == filepath.Dir(group) {
			return read
		}
	}
}

// socketsOf keeps the file open, since an overload may leave no descriptor. Its reader is not for concurrent use.
func socketsOf(statFile string) func() int64 {
	file, err := os.Open(statFile)
	if err != nil {
		return nil
	}
	buffer := make([]byte, 8<<10)
	return func() int64 {
		n, _ := file.ReadAt(buffer, 0)
		size, _ := strconv.ParseInt(string(lineAfter(buffer[:n], "sock ")), 10, 64)
		return size
	}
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
