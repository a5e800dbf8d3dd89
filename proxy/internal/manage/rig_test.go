package manage

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/explain"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/merge"
	"sluice/proxy/internal/netio"
	"sluice/router"
)

const fileRoute = `
[[routes]]
id = "file"
uri = "no://op"
predicates = ["Path=/file/**"]
filters = ["Respond=200,written"]
`

// rig is a gateway with its admin listener. It holds each reply of the API against the OpenAPI file.
type rig struct {
	*testing.T
	*gateway.Gateway
	routes          *merge.Merger
	mounts          []admin.Mount
	folder, token   string
	proxyURL, admin string
	// answered has each operation's statuses so far, as "METHOD path status".
	answered map[string]bool

	mu  sync.Mutex
	log bytes.Buffer
}

func (r *rig) AdminToken() string { return r.token }

func (r *rig) Write(text []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(text)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, text string) *rig {
	t.Helper()
	r := &rig{T: t, folder: t.TempDir(), answered: map[string]bool{}}
	config, faults := conf.Parse(filepath.Join(r.folder, "sluice.toml"), []byte("server.listen = '127.0.0.1:0'\n"+text))
	must(t, faults.Err())
	vocabulary := router.Vocabulary{Predicates: router.Predicates(), Filters: builtin.Filters(), State: new(chain.State)}
	table, faults := router.Compile(config, vocabulary)
	must(t, faults.Err())
	log := slog.New(slog.NewTextHandler(r, nil))
	network, err := netio.Open("poll", 1)
	must(t, err)
	r.routes, err = merge.New("sluice.toml", config, table, nil, log)
	must(t, err)
	config, table = r.routes.Current()
	r.Gateway, err = gateway.Start(network, config, table, log)
	must(t, err)
	r.routes.Start(r.Apply)

	api := &API{Routes: r.routes, Instances: r.Instances, Vocabulary: func() router.Vocabulary { return vocabulary }}
	r.mounts = append(api.Mounts(), admin.Mount{Pattern: "POST " + explain.Path, Handler: explain.Handler(r.Current)})
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r.token, r.proxyURL, r.admin = config.Admin.Token, "http://"+r.Addr().String(), "http://"+ln.Addr().String()
	server := admin.Start(ln, r, log, r.mounts...)
	t.Cleanup(func() {
		server.Close()
		r.routes.Close()
		r.Close()
	})
	return r
}

type answer struct {
	status int
	header http.Header
	body   string
}

// send takes "METHOD url", and headers as "Name: value".
func (r *rig) send(line, body string, headers ...string) (*http.Request, answer) {
	r.Helper()
	method, url, _ := strings.Cut(line, " ")
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	must(r.T, err)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Add(name, value)
		}
	}
	request.Close = true
	reply, err := http.DefaultTransport.RoundTrip(request)
	must(r.T, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(r.T, err)
	return request, answer{reply.StatusCode, reply.Header, strings.TrimSpace(string(text))}
}

// call expects a status of "METHOD path", where the path is under /actuator/gateway unless it starts with /actuator.
func (r *rig) call(status int, line, body string, headers ...string) answer {
	r.Helper()
	method, path, _ := strings.Cut(line, " ")
	if !strings.HasPrefix(path, "/actuator") {
		path = base + path
	}
	request, got := r.send(method+" "+r.admin+path, body, headers...)
	if got.status != status {
		r.Fatalf("%s %.200s: got %d %.500s, want %d", line, body, got.status, got.body, status)
	}
	r.holdAgainstOpenAPI(request, body, got)
	return got
}

func (r *rig) expectJSON(line, want string) {
	r.Helper()
	var compact bytes.Buffer
	must(r.T, json.Compact(&compact, []byte(want)))
	if got := r.call(200, line, "").body; got != compact.String() {
		r.Errorf("%s:\n got %s\nwant %s", line, got, &compact)
	}
}

// expectServed expects "status body" to start with want.
func (r *rig) expectServed(want, path string, headers ...string) answer {
	r.Helper()
	_, got := r.send("GET "+r.proxyURL+path, "", headers...)
	if text := fmt.Sprint(got.status, " ", got.body); !strings.HasPrefix(text, want) {
		r.Fatalf("%s: got %s, want %s", path, text, want)
	}
	return got
}

func (r *rig) expectNoStore() {
	r.Helper()
	if _, err := os.Stat(filepath.Join(r.folder, "data")); err == nil {
		r.Error("the store was created without a write")
	}
}

// saying is a route that answers /id with a text.
func saying(id, text string) string {
	return fmt.Sprintf(`{"id": %q, "uri": "no://op", "predicates": ["Path=/%[1]s"], "filters": ["Respond=200,%s"]}`, id, text)
}
