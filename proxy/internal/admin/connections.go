package admin

import (
	"container/list"
	"net"
	"net/http"
	"sync"
)

// maxConnections keeps the admin listener's clients from taking the proxy's descriptors.
func maxConnections(descriptors int) int { return min(max(descriptors/32, 8), 512) }

// connectionLimit closes a connection for each one past the limit: the one that has been idle
// longest, or else the oldest request. So a probe always gets in.
type connectionLimit struct {
	limit int

	mu           sync.Mutex
	idle, active list.List
	places       map[net.Conn]place
}

type place struct {
	list    *list.List
	element *list.Element
}

// stateChanged is for http.Server.ConnState.
func (l *connectionLimit) stateChanged(conn net.Conn, state http.ConnState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.remove(conn)
	switch {
	case state == http.StateNew:
		l.makeRoom()
		l.places[conn] = place{&l.idle, l.idle.PushBack(conn)}
	case known && state == http.StateIdle:
		l.places[conn] = place{&l.idle, l.idle.PushBack(conn)}
	case known && state == http.StateActive:
		l.places[conn] = place{&l.active, l.active.PushBack(conn)}
	}
}

func (l *connectionLimit) makeRoom() {
	if len(l.places) < l.limit {
		return
	}
	oldest := l.idle.Front()
	if oldest == nil {
		oldest = l.active.Front()
	}
	conn := oldest.Value.(net.Conn)
	l.remove(conn)
	_ = conn.Close()
}

func (l *connectionLimit) remove(conn net.Conn) bool {
	at, known := l.places[conn]
	if known {
		at.list.Remove(at.element)
		delete(l.places, conn)
	}
	return known
}
