package tracing

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"sluice/conf"
)

const (
	// maxQueued is how many requests' spans wait for the collector before more are dropped.
	maxQueued = 8192
	// A batch is sent at batchSize bytes, and at the latest after sendEvery.
	batchSize   = 1 << 20
	sendEvery   = time.Second
	sendTimeout = 5 * time.Second
	// closePatience is the longest that the exit waits for the collector.
	closePatience = 2 * time.Second
)

// spans are encoded spans, one after the other.
type spans struct {
	wire  []byte
	count uint64
}

// exporter sends spans to one collector, a batch at a time.
type exporter struct {
	settings conf.Tracing
	client   *http.Client
	counts   *counts
	log      *slog.Logger

	queue         chan spans
	stop, stopped chan struct{}
	abandon       context.CancelFunc

	batch   spans
	failing bool
}

func newExporter(settings conf.Tracing, counts *counts, log *slog.Logger) *exporter {
	transport := &http.Transport{IdleConnTimeout: time.Minute}
	if settings.CA != "" {
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		transport.TLSClientConfig.RootCAs.AppendCertsFromPEM([]byte(settings.CA))
	}
	ctx, cancel := context.WithCancel(context.Background())
	e := &exporter{
		settings: settings, counts: counts, log: log,
		queue: make(chan spans, maxQueued), stop: make(chan struct{}), stopped: make(chan struct{}), abandon: cancel,
		// A redirect would take the headers, which may hold a key, to another host.
		client: &http.Client{Transport: transport, Timeout: sendTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}
	go e.run(ctx)
	return e
}

// offer never waits. It reports whether there was room.
func (e *exporter) offer(s spans) bool {
	select {
	case e.queue <- s:
		return true
	default:
		return false
	}
}

func (e *exporter) run(ctx context.Context) {
	defer close(e.stopped)
	ticker := time.NewTicker(sendEvery)
	defer ticker.Stop()
	for {
		select {
		case s := <-e.queue:
			e.add(ctx, s)
		case <-ticker.C:
			e.send(ctx)
		case <-e.stop:
			for len(e.queue) > 0 {
				e.add(ctx, <-e.queue)
			}
			e.send(ctx)
			return
		}
	}
}

func (e *exporter) add(ctx context.Context, s spans) {
	if e.batch = (spans{append(e.batch.wire, s.wire...), e.batch.count + s.count}); len(e.batch.wire) >= batchSize {
		e.send(ctx)
	}
}

func (e *exporter) send(ctx context.Context) {
	if e.batch.count == 0 {
		return
	}
	err := e.post(ctx, encodeBatch(e.settings.Service, e.batch.wire))
	if err == nil {
		e.counts.exported.Add(e.batch.count)
	} else if e.counts.dropped.Add(e.batch.count); !e.failing {
		e.log.Warn("cannot send spans to tracing.endpoint; they are dropped and counted", "cause", err)
	}
	e.batch, e.failing = spans{wire: e.batch.wire[:0]}, err != nil
}

func (e *exporter) post(ctx context.Context, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.settings.Endpoint, bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	for name, value := range e.settings.Headers {
		request.Header.Set(name, value)
	}
	request.Header.Set("Content-Type", "application/x-protobuf")
	request.Header["Idempotency-Key"] = nil // not sent, but lets net/http try again on a connection that was stale
	reply, err := e.client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer reply.Body.Close()
	_, _ = io.CopyN(io.Discard, reply.Body, 64<<10) // so that the connection can be used again
	if reply.StatusCode/100 != 2 {
		return fmt.Errorf("it answers %d", reply.StatusCode)
	}
	return nil
}

// withoutURL keeps a key in the endpoint out of the log.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}

func (e *exporter) close() {
	close(e.stop)
	select {
	case <-e.stopped:
	case <-time.After(closePatience):
	}
	e.abandon()
	e.client.CloseIdleConnections()
}
