//go:build linux && integration

package e2e

import (
	"os/exec"
	"path/filepath"
	"testing"
)

func TestIntegrationSoak(t *testing.T) {
	soak := filepath.Join(t.TempDir(), "soak")
	must(t, build(soak, repo+"/bench/soak"))
	output, err := exec.Command(soak, "-sluice", binary, "-duration", "15s").CombinedOutput()
	if t.Logf("%s", output); err != nil {
		t.Fatal(err)
	}
}
