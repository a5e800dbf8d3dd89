//go:build unix && !aix && !solaris

package embedded

import (
	"os"
	"syscall"
)

// unlock is needed besides Close, since a mapping of the file keeps its lock alive.
func unlock(file *os.File) { _ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN) }
