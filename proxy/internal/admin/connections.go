package admin

import (
	"net"
	"net/http"
	"sync"
	"time"
)

// At the limit, a connection makes way once it has been idle, or within one request, for this long.
const idlePatience, requestPatience = 50 * time.Millisecond, 10 * time.Second

// maxConnections keeps the admin listener's clients from taking the proxy's descriptors.
func maxConnections(descriptors int) int { return min(max(descriptors/32, 8), 512) }

// connectionLimit holds the accept loop up until there is room, so further clients wait in the backlog.
type connectionLimit struct {
	limit int

	mu          sync.Mutex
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
	case http.StateNew, http.StateIdle:
		l.sparedUntil[conn] = time.Now().Add(idlePatience)
	case http.StateActive:
		l.sparedUntil[conn] = time.Now().Add(requestPatience)
	default:
		delete(l.sparedUntil, conn)
	}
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
