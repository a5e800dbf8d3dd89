//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"sluice/bench/internal/selfsigned"
)

// rig is the gateway, its instances, and the record of what happened to them.
type rig struct {
	dir, journal string
	keeper       *exec.Cmd
	lifeline     io.Closer
	trust        *tls.Config
	instances    [3]instance
	gateway      gateway
	ledger       ledger
	unsent       chan map[uint64]string // comes once the last gateway has exited
	lastID       atomic.Uint64
	generation   int // of the configuration
}

type instance struct {
	address string
	cmd     *exec.Cmd
}

// newRig starts the keeper of a process group, which ends all its members once the lifeline closes.
// So none is left behind even if this process is killed, not even an upgraded gateway.
func newRig(dir string) (r *rig, err error) {
	// An upgraded gateway becomes this process's child when its parent exits, and can be waited for.
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return nil, err
	}
	r = &rig{dir: dir, journal: filepath.Join(dir, "journal"), keeper: exec.Command("sh", "-c", "read -r _; kill -KILL 0")}
	r.keeper.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if r.lifeline, err = r.keeper.StdinPipe(); err != nil {
		return nil, err
	}
	return r, r.keeper.Start()
}

func (r *rig) close() {
	_ = r.lifeline.Close()
	for {
		if _, err := unix.Wait4(-r.keeper.Process.Pid, nil, 0, nil); err != nil && !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

func (r *rig) launch(stdout, stderr *os.File, program string, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = stdout, stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: r.keeper.Process.Pid}
	return cmd, cmd.Start()
}

func (r *rig) start(ctx context.Context, o options) (err error) {
	if r.trust, err = selfsigned.Write(filepath.Join(r.dir, "certificate.pem"), "soak.test"); err != nil {
		return err
	}
	for i := range r.instances {
		if r.instances[i].address, err = reservePort(); err != nil {
			return err
		}
		if err := r.revive(ctx, &r.instances[i]); err != nil {
			return err
		}
	}
	r.gateway.dir, r.gateway.io = r.dir, o.io
	if err := r.saveConfig(); err != nil {
		return err
	}
	output, err := os.Create(r.gateway.logFile())
	if err != nil {
		return err
	}
	defer output.Close()
	accessLog, stdout, err := os.Pipe()
	if err != nil {
		return err
	}
	defer stdout.Close()
	r.unsent = make(chan map[uint64]string, 1)
	go func() { r.unsent <- readUnsent(accessLog) }()
	cmd, err := r.launch(stdout, output, o.sluice, "run", "-c", r.gateway.configFile())
	if err != nil {
		return err
	}
	return r.gateway.awaitStart(ctx, cmd.Process.Pid)
}

// reservePort binds a socket for good and never listens on it. While the instance is dead, its port
// then refuses connections, and the kernel gives it to no one else.
func reservePort() (string, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	if err := errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)); err != nil {
		return "", err
	}
	bound, err := unix.Getsockname(fd)
	if err != nil {
		return "", err
	}
	return fmt.Sprint("127.0.0.1:", bound.(*unix.SockaddrInet4).Port), nil
}

func (r *rig) revive(ctx context.Context, in *instance) (err error) {
	if in.cmd, err = r.launch(os.Stdout, os.Stderr, "/proc/self/exe", instanceCommand, in.address, r.journal); err != nil {
		return err
	}
	return await(ctx, "an instance to listen", func() bool {
		conn, err := net.Dial("tcp", in.address)
		return err == nil && conn.Close() == nil
	})
}
