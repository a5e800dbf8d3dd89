//go:build linux && integration

package e2e

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// peer returns the path of a jar or program that bench/peers/get knows. Without it the test is
// skipped, or fails in CI.
func peer(t *testing.T, name string) string {
	t.Helper()
	var complaint strings.Builder
	get := exec.Command(repo+"/bench/peers/get", name)
	get.Stderr = &complaint
	path, err := get.Output()
	if err != nil && os.Getenv("CI") != "" {
		t.Fatalf("cannot get %s: %v\n%s", name, err, &complaint)
	} else if err != nil {
		t.Skipf("cannot get %s: %v\n%s", name, err, &complaint)
	}
	return strings.TrimSpace(string(path))
}
