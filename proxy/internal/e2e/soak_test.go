//go:build linux && integration

package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// ioPaths asks the binary which values server.io takes, so that no new one is left out.
func ioPaths(t *testing.T) []string {
	p := launch(t, binary, "check", "-c", saveConfig(t, "[server]\nio = 'which are there'"))
	choices := strings.Split(p.awaitOutput(`server\.io: .*choose from (.+)\n`)[1], ", ")
	return slices.DeleteFunc(choices, func(choice string) bool { return choice == "auto" })
}

func TestIntegrationSoak(t *testing.T) {
	soak := filepath.Join(t.TempDir(), "soak")
	must(t, build(soak, repo+"/bench/soak"))
	for _, path := range ioPaths(t) {
		t.Run(path, func(t *testing.T) {
			output, err := exec.Command(soak, "-sluice", binary, "-io", path, "-duration", "15s").CombinedOutput()
			t.Logf("%s", output)
			refused := bytes.Contains(output, []byte(`"auto" takes whatever works here`))
			if refused && os.Getenv("CI") == "" {
				t.Skip("this system refuses that path")
			}
			must(t, err)
		})
	}
}
