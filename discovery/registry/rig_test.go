package registry

import (
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/conf"
)

const patience = 30 * time.Second

// shared is a value that a test and its stand-in both use.
type shared[T any] struct {
	mu    sync.Mutex
	value T
}

func (s *shared[T]) get() T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.value
}

func (s *shared[T]) set(value T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.value = value
}

type logged struct{ shared[string] }

func (l *logged) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.value += string(line)
	return len(line), nil
}

// rig is a Watcher with its configuration and its log.
type rig struct {
	*testing.T
	*Watcher
	config *conf.Config
	log    logged
}

func watch(t *testing.T, format string, args ...any) *rig {
	t.Helper()
	r := &rig{T: t}
	r.Watcher = NewWatcher(slog.New(slog.NewTextHandler(&r.log, nil)))
	t.Cleanup(r.Close)
	r.configure(format, args...)
	return r
}

func (r *rig) configure(format string, args ...any) {
	r.Helper()
	var faults conf.Faults
	if r.config, faults = conf.Parse("t.toml", fmt.Appendf(nil, format, args...)); len(faults) > 0 {
		r.Fatal(faults)
	}
	r.Configure(r.config.Discovery)
}

// served gives lines such as "shop a:80*2 https://b:443 map[zone:z]".
func (r *rig) served() string {
	var lines []string
	services := r.Catalog().Services(r.config)
	for _, name := range slices.Sorted(maps.Keys(services)) {
		line := name
		for _, instance := range services[name].Instances {
			line += map[bool]string{false: " ", true: " https://"}[instance.TLS] + instance.Host
			traits := services[name].Traits[instance]
			if traits.Weight > 1 {
				line += fmt.Sprint("*", traits.Weight)
			}
			metadata := maps.Clone(traits.Metadata)
			if delete(metadata, "kubernetes.io/service-name"); len(metadata) > 0 {
				line += fmt.Sprint(" ", metadata)
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

// expect looks again only when it is told of a change, as the gateway does.
func (r *rig) expect(lines ...string) {
	r.Helper()
	want, limit := strings.Join(lines, "\n"), time.After(patience)
	for r.served() != want {
		select {
		case <-r.Changed():
		case <-limit:
			r.Fatalf("got\n%s\nwant\n%s\nlog:\n%s", r.served(), want, r.log.get())
		}
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for limit := time.Now().Add(patience); !holds(); <-time.After(time.Millisecond) {
		if time.Now().After(limit) {
			r.Fatalf("never happened: %s\n%+v\n%s", what, r.States(), r.log.get())
		}
	}
}

func (r *rig) expectError(part string) {
	r.Helper()
	r.eventually("the error "+part, func() bool { return strings.Contains(r.States()[0].Error, part) })
}

func standIn(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// say writes a reply. One that is three characters long is a status.
func say(w http.ResponseWriter, text string) {
	var status int
	if _, err := fmt.Sscanf(text, "%d", &status); err == nil && len(text) == 3 {
		w.WriteHeader(status)
	}
	_, _ = io.WriteString(w, text)
}

func hasQuery(r *http.Request, pairs ...string) bool {
	for _, pair := range pairs {
		if name, value, _ := strings.Cut(pair, "="); r.URL.Query().Get(name) != value {
			return false
		}
	}
	return true
}
