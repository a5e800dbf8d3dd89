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
	"sluice/proxy/internal/testcert"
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
			entries = append(entries, strings.Split(page(t, name), "\n### ")[1:]...)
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
	cert := testcert.New(nil, "example.org")
	save(t, filepath.Join(folder, "cert.pem"), cert.CertPEM)
	save(t, filepath.Join(folder, "key.pem"), cert.KeyPEM)
	pages, _ := filepath.Glob(repo + "/docs/*.md")
	for _, name := range append(pages, repo+"/README.md") {
		for _, example := range codeBlocks(page(t, strings.TrimPrefix(name, repo)), "toml") {
			if strings.HasPrefix(example, "predicates") || strings.HasPrefix(example, "filters") {
				example = "[[routes]]\nid = 'example'\nuri = 'http://127.0.0.1:9001'\n" + example
			}
			check := launch(t, binary, "check", "-c", save(t, filepath.Join(folder, "sluice.toml"), example))
			if check.exitCode() != 0 || strings.Contains(check.printed(), "warning") {
				t.Errorf("%s:\n%s\n%s", name, example, check.printed())
			}
		}
	}
}

// sources returns the texts of the repository's files with that ending, by their names.
func sources(t *testing.T, suffix string) map[string]string {
	texts := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(repo), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && name != "." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		if err == nil && strings.HasSuffix(name, suffix) {
			texts[name] = page(t, name)
		}
		return err
	}))
	return texts
}

// captured returns what the expression's group takes in any of the texts, sorted.
func captured(expr string, texts map[string]string) (found []string) {
	re := regexp.MustCompile(expr)
	for _, text := range texts {
		for _, match := range re.FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(found)))
}

func TestTheDocsListEveryMetric(t *testing.T) {
	code := sources(t, ".go")
	maps.DeleteFunc(code, func(name, _ string) bool {
		return strings.HasSuffix(name, "_test.go") || strings.HasPrefix(name, "bench/")
	})
	if written, listed := captured("[\"`](sluice_\\w+)", code), captured("(?m)^\\| `(sluice_\\w+)`", sources(t, ".md")); !slices.Equal(written, listed) {
		t.Errorf("the code writes\n%v\nand the docs list\n%v", written, listed)
	}
}

func TestTheDocsNameOnlyTestsThatExist(t *testing.T) {
	tests := captured(`(?m)^func ((?:Test|Fuzz|Benchmark)\w+)`, sources(t, "_test.go"))
	for _, name := range captured("`((?:Test|Fuzz|Benchmark)[A-Z]\\w+)`", sources(t, ".md")) {
		if !slices.Contains(tests, name) {
			t.Errorf("there is no %s", name)
		}
	}
}

func TestEveryLinkInTheDocsLeadsSomewhere(t *testing.T) {
	pages, unlinkable := sources(t, ".md"), regexp.MustCompile(`[^\w -]`)
	for name, text := range pages {
		for _, link := range captured(`\]\(([^):\s]+)\)`, map[string]string{name: text}) {
			file, anchor, _ := strings.Cut(link, "#")
			target := name
			if file != "" {
				target = filepath.Join(filepath.Dir(name), file)
			}
			_, err := os.Stat(filepath.Join(repo, target))
			if err != nil || (anchor != "" && !slices.ContainsFunc(captured(`(?m)^#+ (.*)`, map[string]string{target: pages[target]}), func(heading string) bool {
				return strings.ReplaceAll(unlinkable.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor
			})) {
				t.Errorf("%s links to %s", name, link)
			}
		}
	}
}
