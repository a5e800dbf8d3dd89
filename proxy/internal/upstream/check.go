package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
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
	http2    bool
}

func (c *Check) failing() bool { return c != nil && c.down.Load() }

func startCheck(k checkKey, log *slog.Logger) *Check {
	ctx, stop := context.WithCancel(context.Background())
	c := &Check{stop: stop}
	go c.run(ctx, k, log)
	return c
}

func (c *Check) run(ctx context.Context, k checkKey, log *slog.Logger) {
	failures := checksToFail - 1
	for ticks := time.Tick(k.settings.Interval); ; {
		switch err := k.check(ctx); {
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

func (k checkKey) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, k.settings.Timeout)
	defer cancel()
	host := k.pool.Host()
	if k.settings.Port != 0 {
		name, _, _ := net.SplitHostPort(k.pool.address)
		host = net.JoinHostPort(name, strconv.Itoa(k.settings.Port))
	}
	if k.settings.GRPC {
		return k.pool.checkGRPC(ctx, host, k.settings.GRPCService)
	}
	// Another port is another server, such as Actuator's.
	status, err := k.pool.ask(ctx, http.MethodGet, host, k.settings.Path, k.http2 && k.settings.Port == 0)
	if status >= http.StatusBadRequest {
		return fmt.Errorf("it answered %d", status)
	}
	return err
}
