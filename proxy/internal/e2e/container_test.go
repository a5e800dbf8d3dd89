//go:build linux

package e2e

import (
	"os/exec"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestTheContainersConfigurationsLoad(t *testing.T) {
	t.Parallel()
	var configMap struct{ Data map[string]string } // the file's first document
	must(t, yaml.Unmarshal([]byte(page(t, "proxy/packaging/container/kubernetes.yaml")), &configMap))
	for name, c := range map[string]struct {
		text string
		env  []string
	}{
		"the image's":     {page(t, "proxy/packaging/container/sluice.toml"), []string{}},
		"the ConfigMap's": {configMap.Data["sluice.toml"], []string{"ADMIN_TOKEN=from-the-secret"}},
	} {
		check := exec.Command(binary, "check", "-c", saveConfig(t, c.text))
		check.Env = c.env
		if output, err := check.CombinedOutput(); err != nil || c.text == "" || strings.Contains(string(output), "warning") {
			t.Errorf("%s: %v\n%s", name, err, output)
		}
	}
}
