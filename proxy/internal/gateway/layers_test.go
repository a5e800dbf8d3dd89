package gateway

import (
	"go/build"
	"path"
	"slices"
	"strings"
	"testing"
)

// ownImports returns the packages of proxy/internal that one of them imports, at any depth.
func ownImports(t *testing.T, name string) (all []string) {
	pkg, err := build.ImportDir("../"+name, 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, imported := range pkg.Imports {
		if strings.HasPrefix(imported, "sluice/proxy/internal/") {
			all = append(all, path.Base(imported))
			all = append(all, ownImports(t, path.Base(imported))...)
		}
	}
	return all
}

func TestTheCoreImportsNoProtocol(t *testing.T) {
	isProtocol := func(name string) bool { return strings.HasPrefix(name, "http") }
	for name, want := range map[string]bool{"pipeline": false, "forward": false, "listener": false, "headers": false, "gateway": true} {
		if imports := ownImports(t, name); slices.ContainsFunc(imports, isProtocol) != want {
			t.Errorf("%s imports %v", name, imports)
		}
	}
}
