//go:build !unix || aix || solaris

package embedded

import "os"

// unlock leaves it to Close, which ends the lock on these systems.
func unlock(*os.File) {}
