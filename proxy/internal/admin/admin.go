// Package admin is the listener for operators and their tools.
package admin

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"sluice/proxy/internal/netio"

	"github.com/VictoriaMetrics/metrics"
)

// Subject is what the admin listener reports on.
type Subject interface {
	Ready() bool
	WriteMetrics(io.Writer)
	// AdminToken is the bearer token that callers need now, or empty.
	AdminToken() string
}

// Mount is a handler on the admin listener.
type Mount struct {
	Pattern string // as http.ServeMux takes it
	Handler http.HandlerFunc
	// Public spares it the token. It is for pages that hold no data.
	Public bool
}

// Server is a running admin listener.
type Server struct {
	server      http.Server
	addr        net.Addr
	connections *connectionLimit
}

// Start serves on the listener, and takes it over.
func Start(ln net.Listener, subject Subject, log *slog.Logger, mounts ...Mount) *Server {
	connections := &connectionLimit{limit: maxConnections(netio.DescriptorLimit()), sparedUntil: map[net.Conn]time.Time{}}
	s := &Server{addr: ln.Addr(), connections: connections, server: http.Server{
		Handler:           routes(subject, mounts),
		ConnState:         connections.stateChanged,
		ConnContext:       connections.connContext,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      2 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}}
	log.Info("admin listening", "address", s.addr.String())
	go func() { _ = s.server.Serve(ln) }() // it returns at Close
	return s
}

// Addr is the listener's address.
func (s *Server) Addr() net.Addr { return s.addr }

// Close stops the listener. It lets a write in progress send its answer, if that is soon.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	s.connections.lift()
	_ = s.server.Shutdown(ctx)
	_ = s.server.Close()
}

func routes(subject Subject, mounts []Mount) http.Handler {
	mux := http.NewServeMux()
	for _, mount := range mounts {
		if !mount.Public {
			mount.Handler = guarded(subject, spared(mount.Handler.ServeHTTP))
		}
		mux.Handle(mount.Pattern, mount.Handler)
	}
	// Probes need no token: they tell nothing, and an orchestrator seldom has one.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if subject.Ready() {
			_, _ = io.WriteString(w, "ready\n")
		} else {
			http.Error(w, "draining", http.StatusServiceUnavailable)
		}
	})
	// Scrapers come by any name, so the Host is not checked.
	mux.HandleFunc("GET /metrics", withToken(subject, spared(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		out := bufio.NewWriter(w)
		subject.WriteMetrics(out)
		metrics.WriteProcessMetrics(out)
		metrics.WriteFDMetrics(out)
		_ = out.Flush()
	})))
	return mux
}
