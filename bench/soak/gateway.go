//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// gateway is a line of processes, each the upgrade of the one before.
type gateway struct {
	dir, io              string
	plain, secure, admin string

	mu  sync.Mutex // held through an upgrade
	pid int
}

func (g *gateway) configFile() string { return filepath.Join(g.dir, "sluice.toml") }
func (g *gateway) logFile() string    { return filepath.Join(g.dir, "sluice.log") }

func (g *gateway) log() string {
	text, _ := os.ReadFile(g.logFile())
	return string(text)
}

// pidInFile is 0 until the first process is ready.
func (g *gateway) pidInFile() int {
	text, _ := os.ReadFile(filepath.Join(g.dir, "sluice.pid"))
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return pid
}

func (g *gateway) awaitStart(ctx context.Context, pid int) error {
	g.pid = pid
	ready := func() bool { return g.pidInFile() == pid }
	if err := await(ctx, "the gateway to start", func() bool { return ready() || exited(pid, nil) }); err != nil || !ready() {
		return fmt.Errorf("the gateway did not start:\n%s", g.log())
	}
	for expr, address := range map[string]*string{
		`msg=listening address=(\S+) tls=false`: &g.plain,
		`msg=listening address=(\S+) tls=true`:  &g.secure,
		`msg="admin listening" address=(\S+)`:   &g.admin,
	} {
		found := regexp.MustCompile(expr).FindStringSubmatch(g.log())
		if found == nil {
			return fmt.Errorf("the log has no line like %s", expr)
		}
		*address = found[1]
	}
	return nil
}

var ioInLog = regexp.MustCompile(` io=(\w+)`)

// reportIO prints the I/O path, which "auto" leaves open, and fails if it is not the one asked for.
func (g *gateway) reportIO() error {
	found := ioInLog.FindStringSubmatch(g.log())
	if found == nil || (g.io != "auto" && g.io != found[1]) {
		return fmt.Errorf("the log does not show io=%s:\n%s", g.io, g.log())
	}
	fmt.Printf("The gateway's I/O path is %s.\n", found[1])
	return nil
}

func exited(pid int, status *unix.WaitStatus) bool {
	reaped, _ := unix.Wait4(pid, status, unix.WNOHANG, nil)
	return reaped == pid
}

func awaitCleanExit(ctx context.Context, pid int) error {
	var status unix.WaitStatus
	err := await(ctx, fmt.Sprintf("process %d to exit", pid), func() bool { return exited(pid, &status) })
	if err == nil && status != 0 {
		err = fmt.Errorf("process %d ended with wait status %#x", pid, status)
	}
	return err
}

// upgrade returns once the old process has drained.
func (g *gateway) upgrade(ctx context.Context) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	old, upgrades := g.pid, func() int { return strings.Count(g.log(), "msg=upgraded") }
	before := upgrades()
	if err := unix.Kill(old, unix.SIGUSR2); err != nil {
		return err
	}
	if err := await(ctx, "the upgrade", func() bool { return g.pidInFile() != old && upgrades() > before }); err != nil {
		return err
	}
	g.pid = g.pidInFile()
	return awaitCleanExit(ctx, old)
}

// hangUp sends SIGHUP, unless an upgrade leaves it open who should get it.
func (g *gateway) hangUp() error {
	if !g.mu.TryLock() {
		return nil
	}
	defer g.mu.Unlock()
	return unix.Kill(g.pid, unix.SIGHUP)
}

func (g *gateway) stop(ctx context.Context) error {
	if err := unix.Kill(g.pid, unix.SIGTERM); err != nil {
		return err
	}
	return awaitCleanExit(ctx, g.pid)
}

var alarming = regexp.MustCompile(`(?m)^.*(level=ERROR|panic|DATA RACE|cutting the connections).*$`)

func (g *gateway) checkLog() error {
	if line := alarming.FindString(g.log()); line != "" {
		return fmt.Errorf("the gateway logged: %s", line)
	}
	return nil
}
