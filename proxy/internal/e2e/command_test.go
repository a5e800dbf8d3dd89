//go:build linux

package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

func TestCommandLine(t *testing.T) {
	t.Parallel()
	bad := saveConfig(t, "[server]\nlisen = 1\n[[routes]]\nid = 'a'\nuri = 'http://a'\nfilters = ['StripPrefx']")
	faults := bad + `:2: unknown key "server.lisen"; did you mean "listen"?` + "\n" + bad + `:6: unknown filter "StripPrefx"; did you mean "StripPrefix"?` + "\n"
	taken := saveConfig(t, "server.listen = '"+strings.TrimPrefix(saying(t, ""), "http://")+"'")
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"", 2, "Usage:"},
		{"help", 0, "sluice check"},
		{"help run", 0, "-c FILE"},
		{"check -h", 0, "-c FILE"},
		{"version", 0, "sluice "},
		{"chek", 2, `did you mean "check"?`},
		{"run x.toml", 2, `unexpected argument "x.toml"`},
		{"check -c " + repo + "/conf/sluice.toml", 0, "ok, routes: 3"},
		{"check -c absent.toml", 1, "absent.toml: no such file"},
		{"check -c " + bad, 1, faults},
		{"run -c " + bad, 1, faults},
		{"run -c " + taken, 1, "server.listen: listen tcp"},
	} {
		p := launch(t, append([]string{binary}, strings.Fields(c.args)...)...)
		if code := p.exitCode(); code != c.code || !strings.Contains(p.printed(), c.want) {
			t.Errorf("sluice %s: exit %d", c.args, code)
		}
	}
}

func TestTheRequestsThatTheDemoSuggestsWork(t *testing.T) {
	t.Parallel()
	p := launch(t, "env", "SLUICE_LISTEN=127.0.0.1:0", "SLUICE_ADMIN=127.0.0.1:0", binary, "demo")
	p.awaitOutput("Ctrl-C")
	urls := regexp.MustCompile(`http://[^\s']+`).FindAllString(p.printed(), -1)
	wants := []string{"shop-1 got:\n\nGET /items?page=2", "shop-2 got", "X-User-Id: 42", "GET /catalog", "event 5 of 5", `"status":404`, "process_cpu_seconds_total", "<title>Sluice"}
	if len(urls) != len(wants) {
		t.Fatalf("it suggests %q", urls)
	}
	for i, url := range urls {
		if got := fetch(url); !strings.Contains(got, wants[i]) {
			t.Errorf("%s: got %q", url, got)
		}
	}
}

func TestTheAdminToken(t *testing.T) {
	t.Parallel()
	withToken := strings.Replace(config(saying(t, "")), "[admin]\n", "[admin]\ntoken = 'secret'\n", 1)
	path := saveConfig(t, withToken)
	p := run(t, path)
	expectFetch(t, "200 ok", p.admin+"/healthz")
	expectFetch(t, "401", p.admin+"/metrics")
	expectFetch(t, "401", p.admin+"/metrics", "Authorization", "Bearer secre")
	expectFetch(t, "200", p.admin+"/metrics", "Authorization", "Bearer secret")

	save(t, path, "server.listen = '127.0.0.1:0'") // the listener stays until a restart, and so must its token
	p.awaitOutput("msg=reloaded")
	expectFetch(t, "401", p.admin+"/metrics")
}

func TestSIGTERMDrains(t *testing.T) {
	t.Parallel()
	arrived, release, reply := make(chan bool), make(chan bool), make(chan string)
	p := run(t, saveConfig(t, config(upstream(t, func(w http.ResponseWriter, r *http.Request) {
		arrived <- true
		select {
		case <-release:
			_, _ = w.Write([]byte("finished"))
		case <-r.Context().Done():
		}
	}))))
	expectFetch(t, "200 ready", p.admin+"/readyz")
	go func() { reply <- fetch(p.url) }()
	<-arrived
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	eventually(t, "not ready", func() bool { return strings.HasPrefix(fetch(p.admin+"/readyz"), "503") })
	close(release)
	if got, code := <-reply, p.exitCode(); got != "200 finished" || code != 0 {
		t.Errorf("got %q, exit %d", got, code)
	}
}
