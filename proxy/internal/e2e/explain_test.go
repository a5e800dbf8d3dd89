//go:build linux

package e2e

import (
	"strings"
	"syscall"
	"testing"
)

// expectCommand runs a command to its end, and looks for the parts in what it printed.
func expectCommand(t *testing.T, code int, args []string, parts ...string) {
	t.Helper()
	p := launch(t, args...)
	if got := p.exitCode(); got != code {
		t.Errorf("%q: exit code %d", args[1:], got)
	}
	for _, part := range parts {
		if !strings.Contains(p.printed(), part) {
			t.Errorf("%q did not print %q", args[1:], part)
		}
	}
}

func TestExplainOfflineAndLive(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, `server.listen = "127.0.0.1:0"
admin = { listen = "127.0.0.1:0", token = "t0ken" }
discovery.locator.enabled = true
services.cart.instances = ["127.0.0.1:1"]
routes = [{ id = "shop", uri = "lb://cart", predicates = ["Path=/shop/**", "Header=X-A"], filters = ["SetRequestHeader=X-Api-Key,hunter2"] }]
tests = [{ request = "GET /cart/a", expect.upstream_path = "/a" }, { request = "GET /other", live = true, expect.route = "stored" }]`)
	expectCommand(t, 0, []string{binary, "explain", "-c", path, "-H", "X-A: 1", "GET", "/shop"}, "Route shop -> lb://cart", "X-Api-Key: ******")
	expectCommand(t, 0, []string{binary, "explain", "-c", path, "-draw", "shpo", "/cart/a"}, "-draw shpo has no effect")
	expectCommand(t, 0, []string{binary, "explain", "-c", path, "/cart/a", "-json"}, `"target": "/a"`)
	expectCommand(t, 2, []string{binary, "explain", "-c", path}, "give a method and a URL")
	expectCommand(t, 0, []string{binary, "test", "-c", path}, "passed: 1, failed: 0, not run: 1")

	admin, withToken := run(t, path).admin, []string{"env", "SLUICE_ADMIN_TOKEN=t0ken", binary}
	expectCommand(t, 1, []string{binary, "explain", "-admin", admin, "GET", "/shop"}, "SLUICE_ADMIN_TOKEN")
	expectCommand(t, 0, append(withToken, "explain", "-admin", admin, "-H", "X-A: 1", "GET", "/shop"), "Route shop -> lb://cart", "X-Api-Key: ******")
	expectCommand(t, 1, append(withToken, "test", "-admin", admin, "-c", path), "passed: 1, failed: 1", `:6: test "GET /other": route: expected "stored", got none`)
}

func TestFailingTestsRefuseAStartAndAReload(t *testing.T) {
	t.Parallel()
	const test = "[[tests]]\nrequest = 'GET /a/b'\nexpect.upstream_path = '/a/b'\n"
	path := saveConfig(t, config(saying(t, "old"))+test)
	p := run(t, path)
	save(t, path, config(saying(t, "new"))+"filters = ['StripPrefix=1']\n"+test)
	must(t, p.cmd.Process.Signal(syscall.SIGHUP))
	p.awaitOutput(`upstream_path: expected \\"/a/b\\", got \\"/b\\"(?s).*reload failed`)
	expectFetch(t, "200 old", p.url)
	for _, command := range []string{"run", "check", "test"} {
		expectCommand(t, 1, []string{binary, command, "-c", path}, `sluice.toml:12: test "GET /a/b": upstream_path`)
	}
	if explained := launch(t, binary, "explain", "-c", path, "GET", "/a/b"); explained.exitCode() != 0 ||
		!strings.Contains(explained.printed(), "~ path: /a/b -> /b") || strings.Contains(explained.printed(), "stores") {
		t.Error(explained.printed())
	}
}

func TestTheSampleOfAShadowWarningCanBeExplained(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, config("no://op")+"[[routes]]\nid = 'late'\nuri = 'no://op'\npredicates = ['Host=*.org', 'Query=q', 'Cookie=c,\\d+', 'RemoteAddr=10.0.0.0/8']")
	sample := launch(t, binary, "check", "-c", path).awaitOutput(`:9: warning: route "late" is never reached: "all" .* For example, (.*) goes to "all"`)[1]
	expectCommand(t, 0, []string{"sh", "-c", binary + " explain -c " + path + " " + sample}, "Route all", "Would match too, but come later\n  late")
}

func TestNoCommandsFaultQuotesASecret(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, `default_filters = ["AddRequestHeader=X-Token,a,hunter2"]
services.a.instances = "user:hunter2/x@host"`)
	for _, command := range []string{"run", "check", "test"} {
		if p := launch(t, binary, command, "-c", path); p.exitCode() != 1 || strings.Contains(p.printed(), "hunter2") {
			t.Errorf("%s: %s", command, p.printed())
		}
	}
}
