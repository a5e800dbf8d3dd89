//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// The proxy has a core to itself, so that a write takes its time from the requests and not from the load.
const proxyCore, loadCore = 0, 1

const originConfig = `daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off; keepalive_requests 1000000000;
  client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; scgi_temp_path d; uwsgi_temp_path e;
  server { listen %s; location / { return 200 "%s"; } }
}`

// stage is Sluice in front of nginx.
type stage struct {
	folder               string
	proxy, admin, origin string // URLs
	running              []*exec.Cmd
}

func startStage(ctx context.Context, o options) (s *stage, err error) {
	s = new(stage)
	if runtime.NumCPU() < 2 {
		return s, errors.New("two cores are needed")
	}
	if s.folder, err = os.MkdirTemp("", "sluice-writes"); err != nil {
		return s, err
	}
	addresses, err := freeAddresses(3)
	if err != nil {
		return s, err
	}
	s.proxy, s.admin, s.origin = "http://"+addresses[0], "http://"+addresses[1], "http://"+addresses[2]
	nginx, err := exec.LookPath("nginx")
	if err != nil {
		nginx = "/usr/sbin/nginx"
	}
	origin, proxy := filepath.Join(s.folder, "nginx.conf"), filepath.Join(s.folder, "sluice.toml")
	err = errors.Join(
		os.WriteFile(origin, fmt.Appendf(nil, originConfig, addresses[2], strings.Repeat("x", 1024)), 0o600),
		os.WriteFile(proxy, fmt.Appendf(nil, "server.listen = %q\nadmin.listen = %q\n", addresses[0], addresses[1]), 0o600))
	if err == nil {
		err = s.start(s.pinned(ctx, loadCore, nginx, "-e", "stderr", "-p", s.folder, "-c", origin), addresses[2])
	}
	if err == nil {
		err = s.start(s.pinned(ctx, proxyCore, o.sluice, "run", "-c", proxy), addresses[1])
	}
	return s, err
}

func freeAddresses(count int) (addresses []string, err error) {
	for range count {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer ln.Close()
		addresses = append(addresses, ln.Addr().String())
	}
	return addresses, nil
}

func (*stage) pinned(ctx context.Context, core int, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, "taskset", append([]string{"-c", strconv.Itoa(core)}, args...)...)
}

// start returns once the server listens at the address.
func (s *stage) start(cmd *exec.Cmd, address string) error {
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	s.running = append(s.running, cmd)
	for range 1000 {
		if conn, err := net.Dial("tcp", address); err == nil {
			return conn.Close()
		}
		time.Sleep(10 * time.Millisecond)
	}
	return fmt.Errorf("%s does not listen", cmd)
}

func (s *stage) stop() {
	for _, cmd := range s.running {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	_ = os.RemoveAll(s.folder)
}
