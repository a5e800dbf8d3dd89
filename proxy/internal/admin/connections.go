package admin

import (
	"context"
	"math"
	"net"
	"net/http"
	"sync"
	"time"
)

// At the limit, a connection makes way after idlePatience, unless a handler behind the token is at work for it.
const idlePatience, requestPatience = 50 * time.Millisecond, 10 * time.Second

// maxConnections keeps the admin listener's clients from taking the proxy's descriptors.
func maxConnections(descriptors int) int { return min(max(descriptors/32, 8), 512) }

// connectionLimit holds the accept loop up until there is room, so further clients wait in the backlog.
type connectionLimit struct {
	mu          sync.Mutex
	limit       int
	sparedUntil map[net.Conn]time.Time
}

// stateChanged is for http.Server.ConnState.
func (l *connectionLimit) stateChanged(conn net.Conn, state http.ConnState) {
	for state == http.StateNew && !l.makeRoom() {
		time.Sleep(2 * time.Millisecond)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch state {
	case http.StateNew, http.StateActive, http.StateIdle:
		l.sparedUntil[conn] = time.Now().Add(idlePatience)
	default:
		delete(l.sparedUntil, conn)
	}
}

func (l *connectionLimit) spare(conn net.Conn, patience time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sparedUntil[conn] = time.Now().Add(patience)
}

type spareKey struct{}

// connContext is for http.Server.ConnContext.
func (l *connectionLimit) connContext(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, spareKey{}, func(patience time.Duration) { l.spare(conn, patience) })
}

// spared keeps a handler's connection while it works. Anyone can stall in a request, so that alone earns nothing.
func spared(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		spare, limited := r.Context().Value(spareKey{}).(func(time.Duration))
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		unwantedBody := reads && r.ContentLength != 0 // which net/http awaits within the handler
		if limited && !unwantedBody {
			spare(requestPatience)
			defer spare(idlePatience)
		}
		next(w, r)
	}
}

// lift frees the accept loop, for which a shutdown waits.
func (l *connectionLimit) lift() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.limit = math.MaxInt
}

// makeRoom reports whether there is room now.
func (l *connectionLimit) makeRoom() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.sparedUntil) < l.limit {
		return true
	}
	var overdue net.Conn
	earliest := time.Now()
	for conn, until := range l.sparedUntil {
		if until.Before(earliest) {
			overdue, earliest = conn, until
		}
	}
	if overdue == nil {
		return false
	}
	delete(l.sparedUntil, overdue)
	_ = overdue.Close()
	return true
}
