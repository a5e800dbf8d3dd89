// Package admin is the listener for operators and their tools.
package admin

import (
	"bufio"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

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
	server http.Server
	addr   net.Addr
}

// Start listens on the address.
func Start(address string, subject Subject, log *slog.Logger, mounts ...Mount) (*Server, error) {
	ln, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("admin.listen: %w", err)
	}
	s := &Server{addr: ln.Addr(), server: http.Server{
		Handler:        routes(subject, mounts),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   time.Minute,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 32 << 10,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}}
	log.Info("admin listening", "address", s.addr.String())
	go func() { _ = s.server.Serve(ln) }() // it returns at Close
	return s, nil
}

// Addr is the listener's address.
func (s *Server) Addr() net.Addr { return s.addr }

// Close stops the listener.
func (s *Server) Close() { _ = s.server.Close() }

func routes(subject Subject, mounts []Mount) http.Handler {
	mux := http.NewServeMux()
	for _, mount := range mounts {
		if !mount.Public {
			mount.Handler = guarded(subject, mount.Handler)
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
	mux.HandleFunc("GET /metrics", guarded(subject, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		out := bufio.NewWriter(w)
		subject.WriteMetrics(out)
		metrics.WriteProcessMetrics(out)
		metrics.WriteFDMetrics(out)
		_ = out.Flush()
	}))
	return mux
}

func guarded(subject Subject, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		token := subject.AdminToken()
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		want, got := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(given))
		if token != "" && (!strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(want[:], got[:]) != 1) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "send admin.token as Authorization: Bearer TOKEN", http.StatusUnauthorized)
			return
		}
		next(w, r)
	}
}
