//go:build linux && integration

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// grpcPeer uses Debian's Python, which has Debian's python3-grpcio.
func grpcPeer(t *testing.T, args ...string) *process {
	python := need(t, "/usr/bin/python3")
	if err := exec.Command(python, "-c", "import grpc").Run(); err != nil && os.Getenv("CI") == "" {
		t.Skip("python3-grpcio is not installed")
	}
	return launch(t, append([]string{python, "testdata/grpcpeer.py"}, args...)...)
}

func TestIntegrationGRPCWithPythonWhileServersStop(t *testing.T) {
	var servers []*process
	var addresses []string
	for range 3 {
		server := grpcPeer(t, "serve")
		servers = append(servers, server)
		addresses = append(addresses, server.awaitOutput(`listening on (\S+)\n`)[1])
	}
	p := run(t, save(t, filepath.Join(t.TempDir(), "sluice.toml"), fmt.Sprintf(
		"[server]\nlisten = '127.0.0.1:0'\n[admin]\nlisten = '127.0.0.1:0'\n[services.s]\ninstances = ['%s']\n[[routes]]\nid = 'a'\nuri = 'lb://s'\npredicates = ['Path=/t.T/**']\n",
		strings.Join(addresses, "', '"))))
	client := grpcPeer(t, "call", strings.TrimPrefix(p.url, "http://"))
	client.awaitOutput("all kinds pass")
	for _, stopped := range []*process{servers[0], servers[1], client} {
		<-time.After(300 * time.Millisecond) // So that calls are under way.
		must(t, stopped.cmd.Process.Signal(syscall.SIGTERM))
		if code := stopped.exitCode(); code != 0 {
			t.Fatalf("it ended with %d", code)
		}
	}
}
