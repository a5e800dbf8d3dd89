package tracing

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	otlp "go.opentelemetry.io/proto/slim/otlp/trace/v1"

	"sluice/conf"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/netio"
	"sluice/router"
)

func TestARequestThatFailsOverLateCarriesTheNewAttemptsSpan(t *testing.T) {
	collector, spans := standInCollector(t)
	parents := make(chan string, 2)
	var calls atomic.Int32
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		parents <- r.Header.Get("traceparent")
		w.Header().Set("Content-Type", "text/event-stream")
		if w.(http.Flusher).Flush(); calls.Add(1) == 1 {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, "ok")
	})
	first, second := httptest.NewServer(handler), httptest.NewServer(handler)
	defer first.Close()
	defer second.Close()
	config, faults := conf.Parse("f", fmt.Appendf(nil, `server.listen = "127.0.0.1:0"
tracing = { endpoint = %q, service_name = "edge", sample_ratio = 0, headers = { X-Key = "k" } }
services.s.instances = [%q, %q]
routes = [{ id = "a", uri = "lb://s" }]`, collector, first.URL, second.URL))
	must(t, faults.Err())
	table, faults := router.Compile(config, router.Vocabulary{})
	must(t, faults.Err())
	tracer := new(Tracer)
	tracer.Configure(config.Tracing, quiet)
	defer tracer.Close()
	g, err := gateway.Start(netio.OpenStandard(), config, table, quiet, tracer)
	must(t, err)
	defer g.Close()

	request, _ := http.NewRequest(http.MethodGet, "http://"+g.Addr().String(), nil)
	request.Header.Set("Traceparent", "00-"+someTrace+"-"+someSpan+"-01")
	reply, err := http.DefaultClient.Do(request)
	must(t, err)
	defer reply.Body.Close()
	if body, err := io.ReadAll(reply.Body); string(body) != "ok" || err != nil {
		t.Fatalf("got %q, %v", body, err)
	}
	var attempts []string
	for len(attempts) < 2 {
		select {
		case span := <-spans:
			if span.Kind == otlp.Span_SPAN_KIND_CLIENT {
				attempts = append(attempts, "00-"+someTrace+"-"+hex.EncodeToString(span.SpanId)+"-01")
			}
		case <-time.After(20 * time.Second):
			t.Fatal("no span came")
		}
	}
	if sent := []string{<-parents, <-parents}; !slices.Equal(sent, attempts) {
		t.Errorf("the instances got %q, and the attempts are %q", sent, attempts)
	}
}
