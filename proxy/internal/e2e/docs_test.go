//go:build linux

package e2e

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sluice/chain/builtin"
	"sluice/router"
)

func page(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(repo, name))
	must(t, err)
	return string(text)
}

func codeBlocks(text, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

func TestEveryPredicateAndFilterHasAnEntryWithAnExample(t *testing.T) {
	for name, known := range map[string][]string{
		"docs/predicates.md": slices.Sorted(maps.Keys(router.Predicates())),
		"docs/filters.md docs/security.md docs/resilience.md": slices.Sorted(maps.Keys(builtin.Filters())),
	} {
		var documented, entries []string
		for _, name := range strings.Fields(name) {
			if _, err := os.Stat(filepath.Join(repo, name)); err == nil {
				entries = append(entries, strings.Split(page(t, name), "\n### ")[1:]...)
			}
		}
		for _, entry := range entries {
			title, text, _ := strings.Cut(entry, "\n")
			if examples := codeBlocks(text, "toml"); len(examples) > 0 && strings.Contains(examples[0], title) {
				documented = append(documented, title)
			}
		}
		if slices.Sort(documented); !slices.Equal(documented, known) {
			t.Errorf("%s has examples of\n%v\nand should have them of\n%v", name, documented, known)
		}
	}
}

func TestEveryExampleInTheDocsLoads(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	save(t, filepath.Join(folder, "filters", "Tenant.lua"), codeBlocks(page(t, "docs/custom-filters.md"), "lua")[0])
	pages, _ := filepath.Glob(repo + "/docs/*.md")
	for _, name := range append(pages, repo+"/README.md") {
		for _, example := range codeBlocks(page(t, strings.TrimPrefix(name, repo)), "toml") {
			if strings.HasPrefix(example, "predicates") || strings.HasPrefix(example, "filters") {
				example = "[[routes]]\nid = 'example'\nuri = 'no://op'\n" + example
			}
			check := launch(t, binary, "check", "-c", save(t, filepath.Join(folder, "sluice.toml"), example))
			if check.exitCode() != 0 || strings.Contains(check.printed(), "warning") {
				t.Fatalf("%s:\n%s\n%s", name, example, check.printed())
			}
		}
	}
}

func TestTheDocsListEveryMetric(t *testing.T) {
	names := func(expr, suffix string) (found []string) {
		re := regexp.MustCompile(expr)
		must(t, filepath.WalkDir(repo, func(path string, _ fs.DirEntry, err error) error {
			if err == nil && strings.HasSuffix(path, suffix) && !strings.HasSuffix(path, "_test.go") && !strings.Contains(path, "/bench/") {
				for _, match := range re.FindAllStringSubmatch(page(t, strings.TrimPrefix(path, repo)), -1) {
					found = append(found, match[1])
				}
			}
			return err
		}))
		return slices.Compact(slices.Sorted(slices.Values(found)))
	}
	if written, listed := names("[\"`](sluice_\\w+)", ".go"), names("(?m)^\\| `(sluice_\\w+)`", ".md"); !slices.Equal(written, listed) {
		t.Errorf("the code writes\n%v\nand the docs list\n%v", written, listed)
	}
}
