//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestScriptsAreSwappedInLive(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, "lua.dir = 'filters'\n"+config("no://op")+"filters = ['Greet']")
	script := filepath.Join(filepath.Dir(path), "filters", "Greet.lua")
	greeting := func(text string) string {
		return "\ufefffunction pre(x)\r\n  x:respond(200, '" + text + "')\r\nend\r\n"
	}
	save(t, script, greeting("one"))
	p := run(t, path)
	expectFetch(t, "200 one", p.url)

	for source, place := range map[string]string{
		"function pre(x)\n\n  x = = 1\nend": "Greet.lua:3", "local a\nlocal b = a.b": "Greet.lua:2", "": "Greet.lua:1", "\n\n\nfunction pre(x)\n": "Greet.lua:4",
	} {
		must(t, os.Rename(save(t, script+".tmp", source), script))
		p.awaitOutput("its last good version keeps running.*" + place)
		p.expectMetric("sluice_lua_scripts_stale 1")
		expectFetch(t, "200 one", p.url)
		if check := launch(t, binary, "check", "-c", path); check.exitCode() != 1 || !strings.Contains(check.printed(), place+": ") {
			t.Errorf("check did not report %s", place)
		}
	}
	save(t, script, greeting("two"))
	eventually(t, "the new version runs", func() bool { return fetch(p.url) == "200 two" })
	p.expectMetric("sluice_lua_scripts_stale 0")

	save(t, path, "disabled_filters = ['Greet']\nlua.dir = 'filters'\n"+config("no://op")+"filters = ['Greet', 'Later']")
	p.awaitOutput(`unknown filter \\"Later`)
	save(t, filepath.Join(filepath.Dir(script), "Later.lua"), greeting("three"))
	eventually(t, "a new file is picked up", func() bool { return fetch(p.url) == "200 three" })
	p.expectMetric(`sluice_filter_outcomes_total{filter="Greet",outcome="disabled"} 1`)
}

func TestTheExampleProgram(t *testing.T) {
	t.Parallel()
	example := filepath.Join(t.TempDir(), "example")
	must(t, build(example, repo+"/proxy/example"))
	path := saveConfig(t, config(saying(t, "written"))+"filters = ['RequireHeader=X-Key, FORBIDDEN']")
	p := launch(t, example, "run", "-c", path).serving()
	eventually(t, "the source's route is live", func() bool { return fetch(p.url+"/ping", "X-Caller", "me") == "200 pong" })
	expectFetch(t, "401", p.url+"/ping")
	expectFetch(t, "403", p.url+"/other")
	expectFetch(t, "200 written", p.url+"/other", "X-Key", "k")

	save(t, path, strings.Replace(config(saying(t, "mine")), "'all'", "'ping'", 1))
	p.awaitOutput(`a route is refused.*route=ping.*taken`)
	eventually(t, "the written route wins", func() bool { return fetch(p.url+"/ping") == "200 mine" })
}

func TestOwnFiltersWinOverBuiltInOnes(t *testing.T) {
	t.Parallel()
	program := filepath.Join(t.TempDir(), "program")
	must(t, build(program, "./testdata/ownjwt"))
	path := saveConfig(t, config("no://op")+"filters = ['Jwt']")
	expectFetch(t, "200 from Go", launch(t, program, "run", "-c", path).serving().url)

	path = saveConfig(t, "lua.dir = 'filters'\n"+config("no://op")+"filters = ['Jwt']")
	save(t, filepath.Join(filepath.Dir(path), "filters", "Jwt.lua"), "function pre(x) x:respond(200, 'from Lua') end")
	p := run(t, path)
	p.awaitOutput("WARN.*takes the place of the program's filter Jwt")
	expectFetch(t, "200 from Lua", p.url)
}
