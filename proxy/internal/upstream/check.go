package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"sluice/conf"
)

// checksToFail is how many checks in a row an instance that has passed one must fail.
const checksToFail = 2

// Check asks an instance for its health, again and again.
type Check struct {
	down atomic.Bool
	stop context.CancelFunc
}

type checkKey struct {
	pool     *Pool
	settings conf.HealthCheck
}

func (c *Check) failing() bool { return c != nil && c.down.Load() }

func startCheck(k checkKey, log *slog.Logger) *Check {
	ctx, stop := context.WithCancel(context.Background())
	c := &Check{stop: stop}
	go c.run(ctx, k, log)
	return c
}

func (c *Check) run(ctx context.Context, k checkKey, log *slog.Logger) {
	// A new connection each time, since the check is also of whether the instance takes one.
	transport := &http.Transport{TLSClientConfig: k.pool.tls.Clone(), DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: 64 << 10}
	url := "http://" + k.pool.Host() + k.settings.Path
	if k.pool.tls != nil {
		url = "https" + url[len("http"):]
	}
	failures := checksToFail - 1
	for ticks := time.Tick(k.settings.Interval); ; {
		switch err := ask(ctx, transport, url, k.settings.Timeout); {
		case ctx.Err() != nil:
			return
		case err == nil:
			if failures = 0; c.down.Swap(false) {
				log.Info("an instance passes its health check again", "instance", k.pool.Host())
			}
		default:
			if failures++; failures >= checksToFail && !c.down.Swap(true) {
				log.Warn("an instance fails its health check", "instance", k.pool.Host(), "cause", err)
			}
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}

func ask(ctx context.Context, transport *http.Transport, url string, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	request.Header.Set("User-Agent", "sluice-health-check")
	reply, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("it answered %d", reply.StatusCode)
	}
	return nil
}
