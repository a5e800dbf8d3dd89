//go:build linux && integration

package e2e

import (
	"debug/elf"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// shell runs a script in a folder, with arguments for $1 and on.
func shell(t *testing.T, folder, script string, args ...string) string {
	t.Helper()
	cmd := exec.Command("sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = folder
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}

// startInstalled runs a command in a folder, with an example configuration's variables set, and sends a request through it.
func startInstalled(t *testing.T, folder string, command ...string) *process {
	shop := strings.TrimPrefix(upstream(t, echoPath), "http://")
	other := strings.TrimPrefix(upstream(t, echoPath), "http://")
	env := []string{"env", "-i", "-C", folder, "SLUICE_LISTEN=127.0.0.1:0", "SLUICE_ADMIN=127.0.0.1:0", "SHOP_1=" + shop, "SHOP_2=" + other}
	p := launch(t, append(env, command...)...).serving()
	expectFetch(t, "200 /items", p.url+"/shop/items")
	return p
}

func echoPath(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.URL.Path) }

func TestIntegrationInstalledByGo(t *testing.T) {
	need(t, "git")
	clone, bin := t.TempDir(), t.TempDir()
	shell(t, repo, `git clone -q . "$1"; cd "$1"; GOBIN="$2" go install .; cp conf/sluice.toml "$2"`, clone, bin)
	must(t, os.RemoveAll(clone))
	startInstalled(t, bin, "./sluice", "run")
}

func TestIntegrationPackages(t *testing.T) {
	need(t, "dpkg-deb")
	dist := t.TempDir()
	const makeDist = `DIST="$1" TARGETS="linux/$2" make -s dist VERSION=v1.2.0-rc1-3-gabc1234`
	shell(t, repo, makeDist, dist, runtime.GOARCH)
	archive, deb := "sluice_1.2.0-rc1-3-gabc1234_linux_"+runtime.GOARCH, "sluice_1.2.0~rc1+3.gabc1234_"+runtime.GOARCH+".deb"
	if got := shell(t, dist, "LC_ALL=C sha256sum -c SHA256SUMS"); got != archive+".tar.gz: OK\n"+deb+": OK\n" {
		t.Fatalf("the checksums cover:\n%s", got)
	}

	t.Run("reproducible", func(t *testing.T) {
		again := t.TempDir()
		shell(t, repo, "umask 077; export TZ=Asia/Tokyo; "+makeDist, again, runtime.GOARCH)
		shell(t, dist, `diff SHA256SUMS "$1"`, again)
	})
	t.Run("archive", func(t *testing.T) {
		folder := t.TempDir()
		shell(t, dist, `tar -xzf "$1.tar.gz" -C "$2"`, archive, folder)
		folder = filepath.Join(folder, archive)
		expectStaticAndStripped(t, filepath.Join(folder, "sluice"))
		shell(t, folder, `./sluice version | grep -F v1.2.0-rc1-3-gabc1234; grep fasthttp THIRD-PARTY-NOTICES`)
		startInstalled(t, folder, "./sluice", "run")
	})
	t.Run("deb", func(t *testing.T) {
		root := t.TempDir()
		shell(t, dist, `dpkg-deb --raw-extract "$1" "$2"; cd "$2"; md5sum -c DEBIAN/md5sums; grep -x /etc/sluice/sluice.toml DEBIAN/conffiles`, deb, root)
		unit := strings.NewReplacer("=/usr/", "="+root+"/usr/", " /etc/", " "+root+"/etc/").Replace(shell(t, root, "cat usr/lib/systemd/system/sluice.service"))
		t.Run("service", func(t *testing.T) { testService(t, root, unit) })
		t.Run("unit", func(t *testing.T) {
			analyze, path := need(t, "systemd-analyze"), save(t, filepath.Join(t.TempDir(), "sluice.service"), unit)
			if complaints := shell(t, root, `"$1" verify "$2"`, analyze, path); strings.Contains(complaints, "sluice") {
				t.Error(complaints)
			}
			shell(t, root, `"$1" security --offline=true --threshold=20 "$2"`, analyze, path)
		})
	})
}

func expectStaticAndStripped(t *testing.T, path string) {
	file, err := elf.Open(path)
	must(t, err)
	defer file.Close()
	dynamic := slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
	if symbols := file.Section(".symtab") != nil; dynamic || symbols {
		t.Errorf("dynamic: %v, symbols: %v", dynamic, symbols)
	}
}

// standInSystemctl answers sluice-upgrade and logrotate from a file with the main process's id.
const standInSystemctl = `#!/bin/sh
pid=$(cat "$(dirname "$0")/main.pid")
case "$*" in
"show --property=MainPID --value sluice.service") echo "$pid" ;;
"--quiet is-active sluice.service") ;;
"kill --kill-who=main --signal="*" sluice.service") kill -s "${3#*=}" "$pid" ;;
*) exit 1 ;;
esac
`

// testService plays systemd: it runs the unit's commands, and follows the main process by what that reports.
func testService(t *testing.T, root, unit string) {
	commands := func(key string) (lines []string) {
		for _, match := range regexp.MustCompile(`(?m)^`+key+`=(.*)`).FindAllStringSubmatch(unit, -1) {
			lines = append(lines, match[1])
		}
		return lines
	}
	manager, state, logs := t.TempDir(), t.TempDir(), t.TempDir()
	must(t, os.WriteFile(filepath.Join(manager, "systemctl"), []byte(standInSystemctl), 0o700))
	socket, err := net.ListenPacket("unixgram", fmt.Sprint("@sluice-test-", os.Getpid()))
	must(t, err)
	defer socket.Close()
	awaitReady := func() (pid int) {
		message := make([]byte, 4096)
		must(t, socket.SetDeadline(time.Now().Add(patience)))
		n, _, err := socket.ReadFrom(message)
		must(t, err)
		_, err = fmt.Sscanf(string(message[:n]), "MAINPID=%d\nREADY=1", &pid)
		must(t, err)
		must(t, os.Rename(save(t, filepath.Join(manager, "next.pid"), strconv.Itoa(pid)), filepath.Join(manager, "main.pid")))
		return pid
	}

	env := []string{"NOTIFY_SOCKET=" + socket.LocalAddr().String(), "STATE_DIRECTORY=" + state, "LOGS_DIRECTORY=" + logs}
	p := startInstalled(t, state, append(env, strings.Fields(commands("ExecStart")[0])...)...)
	first := awaitReady()
	if first != p.cmd.Process.Pid {
		t.Fatalf("MAINPID is %d, not %d", first, p.cmd.Process.Pid)
	}

	shell(t, state, `export MAINPID="$1"; `+strings.Join(commands("ExecReload"), "; "), strconv.Itoa(first))
	p.expectMetric(`sluice_config_reloads_total{result="success"} 1`)

	// dpkg puts a new file in the binary's place, and postinst runs this.
	shell(t, root, "cp usr/bin/sluice usr/bin/new; mv usr/bin/new usr/bin/sluice")
	upgrade := launch(t, "env", "PATH="+manager+":"+os.Getenv("PATH"), filepath.Join(root, "usr/sbin/sluice-upgrade"))
	second, err := os.FindProcess(awaitReady())
	must(t, err)
	t.Cleanup(func() { _ = second.Kill() })
	if upgrade.exitCode() != 0 || second.Pid == first {
		t.Fatalf("MAINPID went from %d to %d", first, second.Pid)
	}
	p.awaitOutput("msg=stopped")
	expectFetch(t, "200 /upgraded", p.url+"/shop/upgraded")

	rules := strings.NewReplacer("/var/log/sluice", logs, "su sluice sluice", "").Replace(shell(t, root, "cat etc/logrotate.d/sluice"))
	shell(t, manager, `PATH="$PWD:$PATH" "$1" --force --state state "$2"`, need(t, "logrotate"), save(t, filepath.Join(manager, "rules"), rules))
	eventually(t, "a line in the new log", func() bool {
		expectFetch(t, "200 /rotated", p.url+"/shop/rotated")
		text, _ := os.ReadFile(filepath.Join(logs, "access.log"))
		return strings.Contains(string(text), "/shop/rotated")
	})
	shell(t, logs, "grep /shop/items access.log.1")

	must(t, second.Signal(syscall.SIGTERM))
	p.awaitOutput("(?s)msg=stopped.*msg=stopped")
}
