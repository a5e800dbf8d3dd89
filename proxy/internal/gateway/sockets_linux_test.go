package gateway

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// A variable stands in for the cgroup here. "make test-cgroup" uses a real one.
func (r *rig) chargeSockets() *atomic.Int64 {
	used := new(atomic.Int64)
	r.sockets.start(r.Gateway, used.Load)
	return used
}

// expectSocketBuffers waits until that many of the process's sockets have buffers of that size.
func (r *rig) expectSocketBuffers(size, want int) {
	r.Helper()
	r.eventually(fmt.Sprint(want, " sockets have buffers of ", size), func() bool {
		count := 0
		for fd := range 1024 {
			in, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
			out, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
			if in == size && out == size {
				count++
			}
		}
		return count == want
	})
}

func TestTrafficThatFillsTheCgroupLimitsTheSocketBuffers(t *testing.T) {
	const limit = 1 << 50
	r := plainRig(t, "")
	used := r.chargeSockets()
	r.overload.setLimits(limit, 1<<20)
	client, upstream := r.pass(get)
	upstream.send(largeHead)
	client.expect(largeHead)
	r.expectSocketBuffers(mostSocketBuffer, 0)

	used.Store(limit / 4)
	r.sockets.unmeasured.Store(limit/trafficSteps - 1000)
	body := strings.Repeat("x", 100000)
	upstream.send(body)
	client.expect(body)
	r.expectSocketBuffers(mostSocketBuffer, 2)

	used.Store(0)
	r.eventually("the limit is lifted without more traffic", func() bool {
		r.sockets.mu.Lock()
		defer r.sockets.mu.Unlock()
		return r.sockets.bufferSize == 0
	})
}

func TestSocketBuffersCountAsMemoryInUse(t *testing.T) {
	const limit = 100 << 40
	t.Setenv("GOMEMLIMIT", "")
	r := plainRig(t, "")
	used := r.chargeSockets()
	r.pooled()
	used.Store(91 << 40)
	r.overload.setLimits(limit, 1<<20)
	r.expectMetric(fmt.Sprint("sluice_socket_memory_bytes ", 91<<40))
	if got := r.overload.recheck(); got != criticalPressure {
		t.Errorf("the pressure is %d", got)
	}
	r.sockets.mu.Lock()
	defer r.sockets.mu.Unlock()
	if r.sockets.freedAt.IsZero() {
		t.Error("Go has not given memory back")
	}
	for used, want := range map[int64]int64{30 << 40: 55 << 40, 80 << 40: 25 << 40} {
		if r.sockets.makeRoom(limit, used); debug.SetMemoryLimit(-1) != want {
			t.Errorf("beside %d, the soft limit is %d", used, debug.SetMemoryLimit(-1))
		}
	}
}

func TestTheSizeOfLimitedSocketBuffers(t *testing.T) {
	const kb, mb = 1 << 10, 1 << 20
	for resident, want := range map[int64]int64{50 * mb: 80 * mb, 290 * mb: 30 * mb} {
		if got := socketAllowance(400*mb, resident); got != want {
			t.Errorf("beside %d, the allowance is %d", resident, got)
		}
	}
	for name, c := range map[string]struct {
		current         int
		used, transfers int64
		want            int
	}{
		"within the allowance":     {0, 80 * mb, 400, 0},
		"past it":                  {0, 81 * mb, 400, 64 * kb},
		"few transfers":            {0, 81 * mb, 0, 256 * kb},
		"very many":                {0, 81 * mb, 1e6, 16 * kb},
		"more of them":             {64 * kb, 81 * mb, 800, 32 * kb},
		"fewer, with full buffers": {64 * kb, 41 * mb, 10, 64 * kb},
		"half of it is free again": {64 * kb, 40 * mb, 400, 0},
	} {
		if got := nextBufferSize(c.current, c.used, 80*mb, c.transfers); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestTheCgroupThatIsChargedIsFound(t *testing.T) {
	mount := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(mount, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	write("memory/memory.stat", "rss 1\n")
	if socketsIn(mount, write("membership", "4:memory:/memory\n0::/\n")) != nil {
		t.Error("version 1 is read")
	}
	write("memory.stat", "anon 9\nsock 1\n")
	write("pods/a/memory.stat", "anon 9\nsock_throttled 7\nsock 2\nshmem 8\n")
	for group, want := range map[string]int64{"/": 1, "/pods/a": 2, "/pods/a/worker": 2, "/unseen/b": 1, "/../..": 1} {
		if got := socketsIn(mount, write("membership", "0::"+group+"\n"))(); got != want {
			t.Errorf("in %s: got %d, want %d", group, got, want)
		}
	}
}

func FuzzLineAfter(f *testing.F) {
	f.Add("anon 1\nsock 2\n")
	f.Fuzz(func(t *testing.T, text string) {
		_, rest, _ := strings.Cut("\n"+text, "\nsock ")
		want, _, _ := strings.Cut(rest, "\n")
		if got := lineAfter([]byte(text), "sock "); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
