package cli

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/stats"
)

// changingSource publishes what it is sent.
type changingSource chan []conf.Route

func (c changingSource) Watch(ctx context.Context, publish func([]conf.Route)) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case routes := <-c:
			publish(routes)
		}
	}
}

// changingEureka lists shop at the first upstream, and more that differs from one answer to the next.
func changingEureka(t *testing.T, upstreams [2]string, answers *atomic.Int64) string {
	instance := func(address string, version int64) string {
		_, port, _ := strings.Cut(address, ":")
		return fmt.Sprintf(`{"hostName": "127.0.0.1", "ipAddr": "127.0.0.1", "status": "UP", "vipAddress": "vip",
			"port": {"$": %s, "@enabled": "true"}, "metadata": {"version": "%d"}}`, port, version)
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		n := answers.Add(1)
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"applications": {"application": [{"name": "SHOP", "instance": [%s, %s]}, {"name": "EXTRA%d", "instance": [%s]}]}}`,
			instance(upstreams[0], n), instance(upstreams[n%2], n), n%3, instance(upstreams[1], n))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func busyConfig(eureka string, upstreams [2]string, version int) string {
	return listeners + fmt.Sprintf(`access_log = { path = "access.log", query = true }
discovery.eureka = { urls = [%q], interval = "100ms" }
discovery.locator.enabled = true
services.fixed = { instances = [%q], max_requests = %d, health = { path = "/health", interval = "100ms" } }
default_filters = ["AddResponseHeader=X-Version,%[3]d"]
error_path = "/fixed"
routes = [
  { id = "fixed", uri = "lb://fixed", predicates = ["Path=/fixed"], filters = ["Retry=1", "CircuitBreaker=b"], metadata = { team = "a" } },
  { id = "chosen", uri = "no://op", predicates = ["Path=/chosen"], filters = ["SetRequestUri=http://%[2]s/x"] },
  { id = "forward", uri = "forward:/fixed", predicates = ["Path=/forward"], filters = ["RequestRateLimiter=1000000"] },
  { id = "cached", uri = "lb://shop", predicates = ["Path=/cached"], filters = ["LocalResponseCache=1s"] },
  { id = "heavy", uri = "lb://shop", predicates = ["Path=/weighted", "Weight=g,%[3]d"] },
  { id = "light", uri = "lb://fixed", predicates = ["Path=/weighted", "Weight=g,50"] },
]
tests = [{ request = "GET /fixed", expect = { route = "fixed" } }]`, eureka, upstreams[version%2], 100+version)
}

// The race detector and the runtime's check of maps do the asserting here, besides the statuses.
func TestEverythingAtOnce(t *testing.T) {
	if !inChild(t) {
		return
	}
	var upstreams [2]string
	for i := range upstreams {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok") }))
		t.Cleanup(server.Close)
		upstreams[i] = server.Listener.Addr().String()
	}
	var answers atomic.Int64
	eureka, source := changingEureka(t, upstreams, &answers), make(changingSource)
	r := startGateway(t, busyConfig(eureka, upstreams, 0), NamedSource{Name: "go", Source: source})
	routes := r.adminURL + "/actuator/gateway/routes"
	r.expect(http.StatusCreated, http.MethodPost, routes+"/stored", `{"uri": "lb://shop", "predicates": ["Path=/stored"]}`)

	// Each job goes on until all have had their turns, and the dashboard's own sampler has had one.
	const turns, samplerInterval = 3, 2100 * time.Millisecond
	var jobs, owed sync.WaitGroup
	var done atomic.Bool
	repeat := func(pause time.Duration, job func(turn int)) {
		owed.Add(turns)
		jobs.Go(func() {
			for turn := 0; !done.Load(); turn++ {
				if !t.Failed() {
					job(turn)
				}
				if turn < turns {
					owed.Done()
				}
				time.Sleep(pause)
			}
		})
	}
	const short, long = 2 * time.Millisecond, 50 * time.Millisecond
	for _, path := range []string{"/fixed", "/chosen", "/forward", "/cached", "/weighted", "/stored", "/shop/x"} {
		repeat(short, func(int) { r.expect(http.StatusOK, http.MethodGet, r.url+path, "") })
	}
	repeat(short, func(int) { r.expect(http.StatusNotFound, http.MethodGet, r.url+"/none", "") })
	repeat(short, func(turn int) {
		r.expect(http.StatusCreated, http.MethodPost, routes+"/stored", fmt.Sprintf(`{"uri": "lb://shop", "order": %d, "predicates": ["Path=/stored"]}`, turn%3-1))
	})
	repeat(short, func(turn int) {
		r.expect(http.StatusOK, http.MethodPost, routes, fmt.Sprintf(`[{"id": "direct", "uri": "http://%s", "predicates": ["Path=/direct"]},
			{"id": "guarded", "uri": "lb://extra1", "predicates": ["Path=/guarded"], "filters": [{"name": "ApiKey", "args": {"keys": "k", "query": "q%d"}}]}]`,
			upstreams[turn%2], turn))
		r.expect(http.StatusOK, http.MethodGet, r.url+"/direct?a=1", "")
		r.expect(http.StatusOK, http.MethodDelete, routes+"/direct", "")
		r.expect(http.StatusOK, http.MethodDelete, routes+"/guarded", "")
	})
	repeat(long, func(turn int) {
		r.save(busyConfig(eureka, upstreams, turn+1))
		r.reload()
	})
	repeat(long, func(turn int) {
		source <- []conf.Route{{ID: fmt.Sprint("go", turn%2), Endpoint: conf.Endpoint{Service: "shop"}, Predicates: conf.Specs("Path=/go")}}
	})
	repeat(long, func(turn int) {
		for answers.Load() < int64(min(turn, turns)) {
			time.Sleep(long)
		}
	})
	repeat(short, func(int) { r.RouteStats().Visit(func(string, *stats.Route, stats.Tally) {}) })
	for _, c := range r.adminCalls("stored") {
		body := ""
		switch {
		case strings.Contains(c.url, "/explain"):
			body = `{"url": "/forward"}`
		case c.method != http.MethodGet && strings.HasPrefix(c.url, routes):
			continue // a write
		}
		repeat(long, func(turn int) {
			// A recording takes a second, and reads nothing of the gateway's.
			if turn == 0 || !strings.Contains(c.url, "/debug/pprof/") {
				r.expect(http.StatusOK, c.method, c.url, body)
			}
		})
	}
	time.Sleep(samplerInterval)
	owed.Wait()
	done.Store(true)
	jobs.Wait()
	if failed := r.reloads.failed.Load(); failed > 0 {
		t.Errorf("%d reloads failed", failed)
	}
}
