//go:build linux

package e2e

import (
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// counting is an endless stream in which no megabyte is like another.
type counting struct{ at int64 }

func (c *counting) Read(p []byte) (int, error) {
	clear(p)
	for i := -c.at & 1023; i < int64(len(p)); i += 1024 {
		p[i] = byte((c.at + i) / 1024 % 251)
	}
	c.at += int64(len(p))
	return len(p), nil
}

func checksum(r io.Reader) string {
	sum := crc32.NewIEEE()
	n, err := io.Copy(sum, r)
	return fmt.Sprint(n, sum.Sum32(), err)
}

func TestAGigabyteEachWayInLittleMemory(t *testing.T) {
	const size = 1 << 30
	gigabyte := func() io.Reader { return io.LimitReader(new(counting), size) }
	want := checksum(gigabyte())
	p := run(t, saveConfig(t, config(upstream(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Got", checksum(r.Body))
		if r.ContentLength > 0 {
			w.Header().Set("Content-Length", strconv.Itoa(size))
		}
		_, _ = io.Copy(w, gigabyte())
	}))))
	for _, length := range []int64{size, -1} {
		request, err := http.NewRequest(http.MethodPut, p.url, gigabyte())
		must(t, err)
		request.ContentLength = length
		reply, err := http.DefaultClient.Do(request)
		must(t, err)
		if up, down := reply.Header.Get("X-Got"), checksum(reply.Body); up != want || down != want {
			t.Errorf("length %d: up %s, down %s, want %s", length, up, down, want)
		}
		must(t, reply.Body.Close())
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	must(t, err)
	peak, err := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1])
	if t.Logf("peak memory: %d KB", peak); err != nil || peak > 64<<10 {
		t.Error("that is over 64 MB")
	}
}

func TestTheListenerOutlivesRunningOutOfDescriptors(t *testing.T) {
	t.Parallel()
	p := run(t, saveConfig(t, config(saying(t, "still here"))))
	// Clients cannot take them all, so the limit is lowered behind the process's back.
	var limit unix.Rlimit
	must(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, nil, &limit))
	must(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: limit.Max}, nil))
	conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
	must(t, err)
	defer conn.Close()
	p.awaitOutput("cannot accept.*too many open files")
	must(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, &limit, nil))
	eventually(t, "it serves again", func() bool { return fetch(p.url) == "200 still here" })
}

func TestIdleClientsLeaveDescriptorsForUpstreamsAndTheAdminListener(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, config(saying(t, "ok"), "header_timeout = '1h'"))
	p := launch(t, "sh", "-c", `ulimit -n 128 && GOMAXPROCS=2 exec "$0" run -c "$1"`, binary, path).serving()
	for range 200 {
		conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		must(t, err)
		defer conn.Close()
	}
	eventually(t, "a client is served", func() bool { return fetch(p.url) == "200 ok" })
	p.expectMetric("sluice_client_connections_limit 63")
	if strings.Contains(p.printed(), "too many open files") {
		t.Error("the descriptors ran out")
	}
}

// withoutUring, as the first argument, makes the test binary run the rest under a seccomp filter
// that refuses io_uring, as container runtimes do.
const withoutUring = "-without-uring"

func execWithoutUring(args []string) {
	runtime.LockOSThread()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.SYS_IO_URING_SETUP, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		panic(err)
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
		panic(errno)
	}
	panic(syscall.Exec(args[0], args, os.Environ()))
}

func TestAutoFallsBackWhereIoUringIsRefused(t *testing.T) {
	t.Parallel()
	uri := saying(t, "hello")
	p := launch(t, os.Args[0], withoutUring, binary, "run", "-c", saveConfig(t, config(uri))).serving()
	p.awaitOutput(`io=poll .*fallback="io_uring_setup: operation not permitted"`)
	p.expectMetric(`sluice_io_info{mode="poll"} 1`)
	expectFetch(t, "200 hello", p.url)

	p = launch(t, os.Args[0], withoutUring, binary, "run", "-c", saveConfig(t, config(uri, "io = 'uring'")))
	if p.awaitOutput(`server.io = "uring": io_uring_setup: operation not permitted`); p.exitCode() != 1 {
		t.Error("it did not fail")
	}
}
