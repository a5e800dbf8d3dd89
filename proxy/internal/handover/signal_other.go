//go:build !unix

package handover

import "os"

// Notify does nothing, since there is no such signal here.
func Notify(chan<- os.Signal) {}
