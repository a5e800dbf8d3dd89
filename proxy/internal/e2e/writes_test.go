//go:build linux && integration

package e2e

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestIntegrationBenchmarkOfWrites(t *testing.T) {
	need(t, "wrk")
	need(t, "nginx")
	bench := filepath.Join(t.TempDir(), "writes")
	must(t, build(bench, repo+"/bench/writes"))
	output, err := exec.Command(bench, "-sluice", binary, "-script", repo+"/bench/scripts/load.lua", "-rounds", "1", "-seconds", "1").CombinedOutput()
	if t.Logf("%s", output); err != nil || !strings.Contains(string(output), "of 10 writes") {
		t.Fatal(err)
	}
}
