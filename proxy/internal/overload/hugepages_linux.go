package overload

import "golang.org/x/sys/unix"

// disableHugePages makes the memory that Go gives back leave the cgroup's account at once.
func disableHugePages() { _ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) }
