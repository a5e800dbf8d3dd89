package tracing

import (
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	otlp "go.opentelemetry.io/proto/slim/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/netio"
	"sluice/router"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// standInCollector decodes what it gets with OpenTelemetry's generated types.
func standInCollector(t *testing.T) (string, <-chan *otlp.Span) {
	spans := make(chan *otlp.Span, 16)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var data otlp.TracesData // on the wire, the same as ExportTraceServiceRequest
		if err := proto.Unmarshal(body, &data); err != nil || r.URL.Path != "/v1/traces" || r.Header.Get("Content-Type") != "application/x-protobuf" || r.Header.Get("X-Key") != "k" {
			t.Errorf("%v: %s %v", err, r.URL, r.Header)
			return
		}
		if name := data.ResourceSpans[0].Resource.Attributes[0]; name.Key != "service.name" || name.Value.GetStringValue() != "edge" {
			t.Error(name)
		}
		for _, span := range data.ResourceSpans[0].ScopeSpans[0].Spans {
			spans <- span
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, spans
}

func summary(span *otlp.Span) string {
	text := fmt.Sprint(span.Name, " ", span.Kind, " ", span.Status.GetCode())
	for _, pair := range span.Attributes {
		if text += " " + pair.Key + "=" + pair.Value.GetStringValue(); pair.Value.GetIntValue() != 0 {
			text += fmt.Sprint(pair.Value.GetIntValue())
		}
	}
	return text
}

func TestARequestAndEachAttemptHaveASpan(t *testing.T) {
	collector, spans := standInCollector(t)
	parents := make(chan string, 2)
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if parents <- r.Header.Get("traceparent"); len(parents) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer upstream.Close()
	config, faults := conf.Parse("f", fmt.Appendf(nil, `server.listen = "127.0.0.1:0"
tracing = { endpoint = %q, service_name = "edge", sample_ratio = 0, headers = { X-Key = "k" } }
routes = [{ id = "shop", uri = %q, filters = ["Retry=2"] }]`, collector, upstream.URL))
	must(t, faults.Err())
	table, faults := router.Compile(config, router.Vocabulary{Filters: builtin.Filters()})
	must(t, faults.Err())
	tracer := new(Tracer)
	tracer.Configure(config.Tracing, quiet)
	defer tracer.Close()
	g, err := gateway.Start(netio.OpenStandard(), config, table, quiet, tracer)
	must(t, err)
	defer g.Close()

	request, _ := http.NewRequest(http.MethodGet, "http://"+g.Addr().String()+"/a?token=hunter2", nil)
	request.Header = http.Header{"Traceparent": {"00-" + someTrace + "-" + someSpan + "-01"}, "Tracestate": {"a=b"}, "User-Agent": {"bad\xff"}}
	before := uint64(time.Now().UnixNano())
	reply, err := http.DefaultClient.Do(request)
	must(t, err)
	must(t, reply.Body.Close())

	next := func(parent string, parts ...string) *otlp.Span {
		t.Helper()
		select {
		case span := <-spans:
			for _, part := range parts {
				if !strings.Contains(summary(span), part) || strings.Contains(summary(span), "hunter2") {
					t.Errorf("want %q in %s", part, summary(span))
				}
			}
			if hex.EncodeToString(span.TraceId) != someTrace || hex.EncodeToString(span.ParentSpanId) != parent || span.TraceState != "a=b" ||
				span.StartTimeUnixNano < before || span.EndTimeUnixNano <= span.StartTimeUnixNano {
				t.Error(span)
			}
			return span
		case <-time.After(20 * time.Second):
			t.Fatal("no span came")
			return nil
		}
	}
	server := next(someSpan, "GET shop SPAN_KIND_SERVER STATUS_CODE_UNSET", "url.path=/a ", "client.address=127.0.0.1", "user_agent.original=bad?", "http.response.status_code=200")
	for _, parts := range [][]string{{"GET SPAN_KIND_CLIENT STATUS_CODE_ERROR", "error.type=503"}, {"STATUS_CODE_UNSET", "http.request.resend_count=1", "server.address=127.0.0.1"}} {
		attempt := next(hex.EncodeToString(server.SpanId), parts...)
		if got := <-parents; got != fmt.Sprintf("00-%s-%x-01", someTrace, attempt.SpanId) {
			t.Errorf("the upstream got %s for span %x", got, attempt.SpanId)
		}
	}
}

type collectorFunc func(*http.Request) (*http.Response, error)

func (f collectorFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestABadCollectorDropsAndCounts(t *testing.T) {
	for name, collector := range map[string]collectorFunc{
		"silent": func(r *http.Request) (*http.Response, error) {
			<-r.Context().Done()
			return nil, r.Context().Err()
		},
		"dead": func(*http.Request) (*http.Response, error) { return nil, io.ErrUnexpectedEOF },
		"refusing": func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusServiceUnavailable, Body: http.NoBody}, nil
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			const requests = 2 * maxQueued
			var logged strings.Builder
			r, tracer, start := newRecord(1), new(Tracer), time.Now()
			tracer.Configure(conf.Tracing{Endpoint: "http://127.0.0.1:1/?key=hunter2"}, slog.New(slog.NewTextHandler(&logged, nil)))
			tracer.exporter.Load().client.Transport = collector
			for range requests {
				r.Reset()
				tracer.Began(r)
				tracer.Ended(r)
			}
			if time.Since(start) != 0 {
				t.Errorf("%s: requests waited", name)
			}
			if tracer.Close(); time.Since(start) > closePatience {
				t.Errorf("%s: the exit took %v", name, time.Since(start))
			}
			synctest.Wait()
			if dropped := tracer.counts.dropped.Load(); dropped != 2*requests || strings.Count(logged.String(), "\n") != 1 || strings.Contains(logged.String(), "hunter2") {
				t.Errorf("%s: %d dropped; the log has %s", name, dropped, &logged)
			}
		})
	}
}
