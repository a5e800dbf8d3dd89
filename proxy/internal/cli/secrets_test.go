package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/router"
)

func newProgram() *Program {
	return &Program{Vocabulary: router.Vocabulary{
		Predicates: router.Predicates(), Filters: builtin.Filters(), Tallies: new(chain.Tallies), State: new(chain.State),
	}}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// printed runs a command on a configuration, and returns all that it prints.
func printed(t *testing.T, config string, args ...string) (output string, code int) {
	path := filepath.Join(t.TempDir(), "sluice.toml")
	must(t, os.WriteFile(path, []byte(config), 0o600))
	var out strings.Builder
	p := newProgram()
	p.Stdout, p.Stderr = &out, &out
	code = p.Main(append(args, "-c", path))
	return out.String(), code
}

const aRoute = "[[routes]]\nid = 'a'\nuri = 'http://127.0.0.1:1'\n"

func TestAnErrorQuotesNoSecretAfterAMistake(t *testing.T) {
	configs := map[string]string{ // each with a part of its message
		aRoute + "predicates = ['Header=X-Api-Key:hunter2']":                                   "X-Api-Key:******",
		aRoute + "predicates = ['Header:X-Shop,hunter2']":                                      "Header:******",
		aRoute + "filters = [{ name = 'ApiKey', args = { keys = [hunter2] } }]":                "without quotes",
		aRoute + "filters = [{ name = 'ApiKey', args = { keys = { 'ann:hunter2' = '' } } }]":   "ann:******",
		aRoute + "filters = [{ name = 'ApiKey', args = { key = 'k', header = 'K:hunter2' } }]": "K:******",
		"admin.token = 2222222": "admin.token",
		"tracing = { endpoint = 'http://h', headers = 'api-key=hunter2' }": "api-key=******",
		"routes = [{ id = 'a', uri = 'ann:hunter2@h:80' }]":                "ann:******@h:80",
		"routes = [{ id = 'a', uri = 'http:/ann:hunter2@h' }]":             "ann:******@h",
	}
	for filter, want := range map[string]string{
		"SetRequestHeader:X-Shop,hunter2": "unknown filter", "apikey hunter2": "unknown filter", "BasicAuth:ann:hunter2": "unknown filter",
		"AddRequestHeadersIfNotPresent=X-Api-Key=hunter2": "Name:value", "MapRequestHeader=X-Token:hunter2": "X-Token:",
		"SetRequestHeader=X-Api-Key,a{hunter2}": "no variable", `SetRequestHeader=X-Shop:a"hunter2`: "X-Shop:",
	} {
		configs[fmt.Sprintf("%sfilters = ['%s']", aRoute, filter)] = want
	}
	for _, name := range []string{"X-Api-Key", "X-Shop"} {
		for _, separator := range []string{":", ": ", " ", "=", " = ", ";", "，"} {
			configs[fmt.Sprintf("%sfilters = ['SetRequestHeader=%s%shunter2']", aRoute, name, separator)] = name + separator + "******"
		}
	}
	for config, want := range configs {
		got, code := printed(t, config, "check")
		if code != exitFailed || strings.Contains(got, "hunter") || strings.Contains(got, "2222222") || !strings.Contains(got, want) {
			t.Errorf("%s\ngot %s\nwant %s", config, got, want)
		}
	}
}

func TestExplainMasksAGuardsOwnParameter(t *testing.T) {
	config := aRoute + "filters = [{ name = 'ApiKey', args = { keys = ['hunter2'], query = 'voucher' } }, 'AddRequestParameter=a,b']"
	for _, query := range []string{"voucher=hunter2&page=7", "page=7&v%6Fucher=%68unter2", "page=7&voucher=hunter3"} {
		for _, format := range []string{"-json", "-json=false"} {
			got, code := printed(t, config, "explain", format, "/x?"+query)
			if code != exitOK || strings.Contains(got, "unter") || !strings.Contains(got, "page=7") {
				t.Errorf("%s: got %s", query, got)
			}
		}
	}
}

func TestAShadowWarningQuotesNoSecret(t *testing.T) {
	route := aRoute + "predicates = ['Header=X-Api-Key,hunter2']\n"
	got, _ := printed(t, route+strings.Replace(route, "'a'", "'hidden'", 1), "check")
	if !strings.Contains(got, "hidden") || strings.Contains(got, "hunter") {
		t.Errorf("got %s", got)
	}
}

func TestCheckWarnsOfTheLocatorAndOfLoops(t *testing.T) {
	const config = `server.listen = ":7200"
discovery.locator.enabled = true
routes = [
  { id = "docs", uri = "http://localhost:7200", predicates = ["Path=/docs/**"] },
  { id = "shop", uri = "lb://shop", predicates = ["Path=/api/**"], filters = ["IpFilter=10.0.0.0/8"] },
]`
	got, code := printed(t, config, "check")
	for _, want := range []string{`:4: warning: route "docs" leads to Sluice's own address`, `:5: warning: the locator makes no route to the service "shop"`} {
		if code != exitOK || !strings.Contains(got, want) {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}
