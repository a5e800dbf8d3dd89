//go:build linux

package e2e

import (
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestTheShutdownDelayKeepsServingUntilASecondSignal(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, config(saying(t, "first"), "shutdown_delay = '1h'"))
	p := run(t, path)
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	eventually(t, "not ready", func() bool { return strings.HasPrefix(fetch(p.admin+"/readyz"), "503") })
	p.awaitOutput("serving until the shutdown delay ends")
	expectFetch(t, "200 first", p.url)

	save(t, path, config(saying(t, "second"), "shutdown_delay = '0s'"))
	eventually(t, "a reload", func() bool { return fetch(p.url) == "200 second" })
	must(t, p.cmd.Process.Signal(syscall.SIGUSR2))
	p.awaitOutput("no upgrade during a shutdown")

	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	if code := p.exitCode(); code != 0 {
		t.Errorf("exit %d", code)
	}
}

func TestADrainFollowsTheShutdownDelay(t *testing.T) {
	t.Parallel()
	p := run(t, saveConfig(t, config(saying(t, "ok"), "shutdown_delay = '300ms'")))
	start := time.Now()
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.awaitOutput("draining")
	if took, code := time.Since(start), p.exitCode(); took < 300*time.Millisecond || code != 0 {
		t.Errorf("it drained after %v, and exited with %d", took, code)
	}
}
