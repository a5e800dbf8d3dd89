package cli

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// inChild runs the test again in a process of its own, and is true there. A process can start only
// one gateway, since it takes over its listeners from the environment.
func inChild(t *testing.T) bool {
	const variable = "SLUICE_TEST_CHILD"
	if os.Getenv(variable) != "" {
		return true
	}
	t.Parallel()
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=5m")
	child.Env = append(os.Environ(), variable+"=1", "GORACE=atexit_sleep_ms=0")
	if output, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	return false
}

// running is a whole gateway inside the test's process, where the race detector sees it.
type running struct {
	*process
	t             *testing.T
	folder        string
	url, adminURL string
	client        *http.Client
}

const listeners = "server.listen = '127.0.0.1:0'\nadmin.listen = '127.0.0.1:0'\n"

func startGateway(t *testing.T, config string, sources ...NamedSource) *running {
	r := &running{t: t, folder: t.TempDir(), client: &http.Client{Timeout: time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
	program := newProgram()
	program.Sources = sources
	r.process = &process{program: program, log: slog.New(slog.DiscardHandler), origin: fromFile(filepath.Join(r.folder, "sluice.toml"))}
	r.save(config)
	t.Cleanup(r.close)
	t.Cleanup(r.client.CloseIdleConnections)
	must(t, r.start())
	r.url, r.adminURL = "http://"+r.Addr().String(), "http://"+r.admin.Addr().String()
	return r
}

func (r *running) save(config string) {
	if err := os.WriteFile(r.origin.path, []byte(config), 0o600); err != nil {
		r.t.Error(err)
	}
}

// call returns the status and the body, or 0 and the error. Headers come as name, value, name, value.
func (r *running) call(method, url, body string, headers ...string) (int, string) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return 0, err.Error()
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := r.client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(text)
}

func (r *running) expect(want int, method, url, body string, headers ...string) string {
	status, text := r.call(method, url, body, headers...)
	if status != want {
		r.t.Errorf("%s %s: got %d %.300s, want %d", method, url, status, text, want)
	}
	return text
}

// adminCall is a request for one of the admin listener's handlers.
type adminCall struct {
	method, url string
	public      bool
}

// adminCalls takes them from the listener's own table, so that a new handler is not missed. Those
// that are about a route ask for this one.
func (r *running) adminCalls(id string) []adminCall {
	calls := []adminCall{{http.MethodGet, r.adminURL + "/metrics", false}, {http.MethodGet, r.adminURL + "/healthz", true}, {http.MethodGet, r.adminURL + "/readyz", true}}
	wildcards := strings.NewReplacer("{$}", "", "{id}", id, "{file}", "main.js")
	for _, mount := range r.mounts() {
		method, path, _ := strings.Cut(wildcards.Replace(mount.Pattern), " ")
		query := "?range=1m&sort=traffic"
		if strings.HasSuffix(path, "/profile") {
			query = "?seconds=1"
		}
		calls = append(calls, adminCall{method, r.adminURL + path + query, mount.Public})
	}
	return calls
}

func TestEveryAdminCallNeedsTheTokenOrItsOwnOrigin(t *testing.T) {
	if !inChild(t) {
		return
	}
	r := startGateway(t, listeners+"admin.token = 'sesame-sesame-sesame'\n"+aRoute)
	calls := r.adminCalls("a")
	var public []string
	for _, c := range calls {
		if c.public {
			path, _, _ := strings.Cut(strings.TrimPrefix(c.url, r.adminURL), "?")
			public = append(public, path)
			continue
		}
		for _, header := range []string{"", "Bearer sesame", "Basic sesame-sesame-sesame"} {
			r.expect(http.StatusUnauthorized, c.method, c.url, "", "Authorization", header)
		}
	}
	if got := fmt.Sprint(public); got != "[/healthz /readyz / /dashboard/main.js]" {
		t.Errorf("public: %s", got)
	}

	// The listener that is running must not lose its token to a file that moves it.
	r.save("server.listen = '127.0.0.1:0'\nadmin.listen = 'localhost:0'\n" + aRoute)
	r.reload()
	r.expect(http.StatusUnauthorized, http.MethodGet, r.adminURL+"/actuator/gateway/routes", "")

	r.save(listeners + aRoute)
	r.reload()
	r.expect(http.StatusOK, http.MethodGet, r.adminURL+"/actuator/gateway/routes", "")
	for _, c := range calls {
		if !c.public && !strings.HasSuffix(c.url, "/metrics") {
			r.expect(http.StatusForbidden, c.method, c.url, "", "Origin", "http://page.invalid")
			r.expect(http.StatusForbidden, c.method, c.url, "", "Sec-Fetch-Site", "cross-site")
		}
	}
}

func TestNoAdminReadOrLogLineShowsASecret(t *testing.T) {
	if !inChild(t) {
		return
	}
	r := startGateway(t, listeners+`access_log = { path = "access.log", query = true }
services.shop.instances = [{ address = "127.0.0.1:1", metadata = { password = "hunter1" } }]
default_filters = ["AddResponseHeader=X-Token,hunter2"]
routes = [{ id = "open", uri = "no://op", predicates = ["Path=/open"] }]`)
	r.expect(http.StatusCreated, http.MethodPost, r.adminURL+"/actuator/gateway/routes/a", `{
		"uri": "no://op", "predicates": ["Path=/a"], "metadata": {"password": "hunter3", "docs": "http://h/?code=hunter4"},
		"filters": [{"name": "ApiKey", "args": {"keys": ["hunter5"], "query": "code"}}, "AddRequestParameter=code,hunter6"]}`)
	r.expect(http.StatusOK, http.MethodGet, r.url+"/a?code=hunter5&page=7", "")
	r.expect(http.StatusOK, http.MethodGet, r.url+"/a?c%6Fde=hunter5", "")
	r.expect(http.StatusOK, http.MethodGet, r.url+"/open", "", "Referer", "http://h/a?code=hunter5")
	r.expect(http.StatusNotFound, http.MethodGet, r.url+"/none?code=hunter5", "")

	shown := map[string]string{
		"explain": r.expect(http.StatusOK, http.MethodPost, r.adminURL+"/actuator/gateway/explain", `{"url": "/a?code=hunter5"}`),
		"a uri":   r.expect(http.StatusBadRequest, http.MethodPost, r.adminURL+"/actuator/gateway/routes/b", `{"uri": "ann:hunter7@h"}`),
		"a write": r.expect(http.StatusBadRequest, http.MethodPost, r.adminURL+"/actuator/gateway/routes/b", `{"uri": "no://op", "filters": ["ApiKey:hunter8"]}`),
	}
	for _, c := range r.adminCalls("a") {
		if c.method == http.MethodGet && !strings.Contains(c.url, "/debug/pprof/") {
			shown[c.url] = r.expect(http.StatusOK, c.method, c.url, "")
		}
	}
	r.client.CloseIdleConnections()
	r.Drain(nil)
	r.observers.accessLog.Close()
	path := filepath.Join(r.folder, "access.log")
	log, err := os.ReadFile(path)
	must(t, err)
	shown["the log"] = string(log)
	for where, text := range shown {
		if strings.Contains(text, "hunter") {
			t.Errorf("%s: %s", where, text)
		}
	}
	if strings.Count(string(log), "de=******") != 4 || !strings.Contains(string(log), "page=7") {
		t.Errorf("got %s", log)
	}
	if info, err := os.Stat(path); err != nil || (info.Mode().Perm()&0o007 != 0 && os.PathSeparator == '/') {
		t.Errorf("the log is open to all: %v, %v", info, err)
	}
}
