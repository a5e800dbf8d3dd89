//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func TestAnUpgradeLosesNoRequestAndNoStoredRoute(t *testing.T) {
	t.Parallel()
	folder, entered, release := t.TempDir(), make(chan struct{}), make(chan struct{})
	in := func(name string) string { return filepath.Join(folder, name) }
	origin := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			close(entered)
			<-release
		}
		fmt.Fprint(w, r.URL.Path)
	})
	manager, err := net.ListenPacket("unixgram", in("notify"))
	must(t, err)
	defer manager.Close()
	expectNotice := func(want string) {
		t.Helper()
		got := make([]byte, 100)
		must(t, manager.SetDeadline(time.Now().Add(patience)))
		if n, _, err := manager.ReadFrom(got); string(got[:n]) != want {
			t.Fatalf("the service manager got %q, %v; want %q", got[:n], err, want)
		}
	}
	inCharge := func() int {
		text, _ := os.ReadFile(in("pid"))
		pid, _ := strconv.Atoi(string(text))
		return pid
	}
	must(t, os.Symlink(binary, in("sluice")))
	path := save(t, in("sluice.toml"), config(origin, "pid_file = 'pid'"))
	old := launch(t, "env", "NOTIFY_SOCKET="+in("notify"), in("sluice"), "run", "-c", path).serving()
	first := old.cmd.Process.Pid
	t.Cleanup(func() {
		if pid := inCharge(); pid != first && pid > 0 {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	expectNotice(fmt.Sprintf("MAINPID=%d\nREADY=1", first))
	store := func(id string) bool {
		route := fmt.Sprintf(`{"uri":%q,"predicates":["Path=/%s"],"filters":["SetPath=/stored"]}`, origin, id)
		reply, err := http.Post(old.admin+"/actuator/gateway/routes/"+id, "application/json", strings.NewReader(route))
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusCreated
	}
	eventually(t, "a route is stored", func() bool { return store("a") })

	var load sync.WaitGroup
	var done atomic.Bool
	stopLoad := func() { done.Store(true); load.Wait() }
	defer stopLoad()
	load.Go(func() {
		for deadline := time.Now().Add(patience); !done.Load() && time.Now().Before(deadline); <-time.After(time.Millisecond) {
			if got := fetch(old.url + "/a"); got != "200 /stored" {
				t.Errorf("under load: %s", got)
				return
			}
		}
	})
	slow := make(chan string, 1)
	go func() { slow <- fetch(old.url + "/slow") }()
	<-entered
	finishSlow := sync.OnceFunc(func() { close(release) })
	defer finishSlow()

	upgradeTo := func(program string) {
		must(t, os.Remove(in("sluice")))
		must(t, os.Symlink(program, in("sluice")))
		must(t, syscall.Kill(first, syscall.SIGUSR2))
	}
	upgradeTo("/bin/false")
	old.expectMetric("sluice_upgrades_failed_total 1")
	expectNotice(fmt.Sprint("MAINPID=", first))
	eventually(t, "writes work again", func() bool { return store("b") })

	upgradeTo(binary)
	old.awaitOutput("msg=upgraded")
	expectNotice(fmt.Sprintf("MAINPID=%d\nREADY=1", inCharge()))
	expectFetch(t, "200 ready", old.admin+"/readyz")
	eventually(t, "the new process writes", func() bool { return store("c") })
	finishSlow()
	if got := <-slow; got != "200 /slow" || inCharge() == first {
		t.Errorf("the request that the old process held: %s", got)
	}
	old.awaitOutput("msg=stopped")
	for _, id := range []string{"a", "b", "c"} {
		expectFetch(t, "200 /stored", old.url+"/"+id)
	}
	stopLoad()
	must(t, syscall.Kill(inCharge(), syscall.SIGTERM))
	if code := old.exitCode(); code != 0 { // it comes once both have let go of the output
		t.Errorf("the old process exited with %d", code)
	}
}
