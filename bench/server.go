//go:build linux

package main

import (
	"bytes"
	"context"
	"embed"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"text/template"
	"time"
)

//go:embed configs
var configFiles embed.FS

var configs = template.Must(template.ParseFS(configFiles, "configs/*"))

// settings fill in a config template.
type settings struct {
	Dir                    string
	Port, Origin, Threads  int
	IO, SmallBody          string
	Filters, Lua, Large    bool
	Predicates, Prefixes   []string
	Protocol               protocol
	Certificate, IssuerKey string // files
	AccessLog, GRPC        bool
}

// server is a running proxy or origin.
type server struct {
	proxy
	address  string
	settings settings
	cmd      *exec.Cmd
	exited   chan struct{}
}

func pinned(ctx context.Context, cores []int, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, "taskset", append([]string{"-c", coreList(cores)}, args...)...)
}

func coreList(cores []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(cores), "[]"), " ", ",")
}

// moveTo pins all the threads of a running server to the proxy's cores in a layout.
func (s *server) moveTo(ctx context.Context, l layout) error {
	cores, _ := l.cores()
	return exec.CommandContext(ctx, "taskset", "-a", "-p", "-c", coreList(cores), strconv.Itoa(s.cmd.Process.Pid)).Run()
}

func start(ctx context.Context, p proxy, cores []int, s settings) (*server, error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s.Port, s.Threads, s.IO = free.Addr().(*net.TCPAddr).Port, len(cores), p.io
	_ = free.Close()
	if err := writeConfigs(p, s); err != nil {
		return nil, err
	}

	var output bytes.Buffer
	cmd := pinned(ctx, cores, p.args(p, filepath.Join(s.Dir, p.configs[0]), len(cores))...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.Dir, &output, &output
	cmd.Env = append(os.Environ(), "XDG_CONFIG_HOME="+s.Dir, "XDG_DATA_HOME="+s.Dir) // Caddy saves its state there
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	running := &server{proxy: p, address: free.Addr().String(), settings: s, cmd: cmd, exited: make(chan struct{})}
	cmd.Cancel = running.kill
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait()
		close(running.exited)
	}()
	if !running.listens() {
		running.stop()
		return nil, fmt.Errorf("%s did not start:\n%s", p.name, &output)
	}
	return running, nil
}

func writeConfigs(p proxy, s settings) error {
	if err := os.MkdirAll(s.Dir, 0o755); err != nil {
		return err
	}
	for _, name := range p.configs {
		var text bytes.Buffer
		if err := configs.ExecuteTemplate(&text, name, s); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(s.Dir, name), text.Bytes(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func (s *server) listens() bool {
	for deadline := time.Now().Add(3 * time.Minute); time.Now().Before(deadline); {
		if conn, err := net.Dial("tcp", s.address); err == nil {
			return conn.Close() == nil
		}
		select {
		case <-s.exited:
			return false
		case <-time.After(50 * time.Millisecond):
		}
	}
	return false
}

func (s *server) signal(signal syscall.Signal) error { return syscall.Kill(-s.cmd.Process.Pid, signal) }

func (s *server) kill() error { return s.signal(syscall.SIGKILL) }

// rest stops a JVM until its next turn, or its compiler would take the core during the others'.
func (s *server) rest() {
	if s.jvm {
		_ = s.signal(syscall.SIGSTOP)
	}
}

func (s *server) wake() {
	if s.jvm {
		_ = s.signal(syscall.SIGCONT)
	}
}

func (s *server) stop() {
	select {
	case <-s.exited:
	default:
		_ = s.kill()
		<-s.exited
	}
}

// processes returns the /proc folders of the server and its workers.
func (s *server) processes() []string {
	pid := strconv.Itoa(s.cmd.Process.Pid)
	folders := []string{"/proc/" + pid}
	stats, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range stats {
		text, _ := os.ReadFile(path)
		if fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:])); len(fields) > 1 && fields[1] == pid {
			folders = append(folders, filepath.Dir(path))
		}
	}
	return folders
}

// cpuByThread returns the time that each thread has run, in user space and in the kernel.
func (s *server) cpuByThread() map[string]time.Duration {
	times := map[string]time.Duration{}
	for _, process := range s.processes() {
		threads, _ := filepath.Glob(process + "/task/*/schedstat")
		for _, thread := range threads {
			text, _ := os.ReadFile(thread)
			var nanos int64
			_, _ = fmt.Sscan(string(text), &nanos)
			times[thread] = time.Duration(nanos)
		}
	}
	return times
}

// cpuSince returns the CPU time since a reading, and that of the busiest thread.
func (s *server) cpuSince(before map[string]time.Duration) (total, busiest time.Duration) {
	for thread, now := range s.cpuByThread() {
		total, busiest = total+now-before[thread], max(busiest, now-before[thread])
	}
	return total, busiest
}

// memory returns the resident bytes.
func (s *server) memory() (total float64) {
	for _, process := range s.processes() {
		text, _ := os.ReadFile(process + "/statm")
		var size, resident int
		_, _ = fmt.Sscan(string(text), &size, &resident)
		total += float64(resident * os.Getpagesize())
	}
	return total
}
