//go:build unix

package accesslog

import (
	"os/signal"
	"syscall"
)

func reopenOnSignal(s *sink) { signal.Notify(s.reopen, syscall.SIGUSR1) }
