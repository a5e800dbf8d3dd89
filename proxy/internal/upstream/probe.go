package upstream

import (
	"context"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

// A client that gives up proves nothing about an instance, since it chooses both the request and
// how long to wait. So the instance is probed with a request of the gateway's own, and counts as
// frozen only while it answers neither that nor any other.
const (
	// probeDelay spares a busy instance the probe: its next response ends the suspicion.
	probeDelay = 100 * time.Millisecond
	// probeGrace is the least time that a suspected instance gets to answer.
	probeGrace = probeDelay + 500*time.Millisecond
	// LongWait is the wait at which an abandoned request counts towards eject_after. Clients are
	// checked twice a second, so this one was still there after a second.
	LongWait = 1200 * time.Millisecond
	// frozenAfter is the silence that is enough by itself.
	frozenAfter = 4 * time.Second
	// probeTimeout ends a probe. The next client that gives up starts another.
	probeTimeout = 30 * time.Second
)

// suspicion lasts from when a client gives up on an instance until the instance answers anything.
type suspicion struct {
	began     time.Time
	longWaits atomic.Int64
}

// Suspect notes that the client gave up after waiting that long for a response. If the instance
// turns out to be frozen, it is ejected, and onEject is called, perhaps on another goroutine.
func (l *Lease) Suspect(waited time.Duration, onEject func(cause string)) {
	fresh := &suspicion{began: time.Now()}
	if l.suspicion.CompareAndSwap(nil, fresh) {
		go l.probe(l.service, fresh, onEject)
	}
	if waited < LongWait {
		return
	}
	if current := l.suspicion.Load(); current != nil {
		current.longWaits.Add(1)
	}
	if l.noteAbandoned(l.service) && l.ejectFrozen(l.service) {
		onEject("clients give up on all of its requests, while another instance answers")
	}
}

// Frozen reports whether a request that was given up after that wait is the instance's failure.
// Call Suspect first. It may wait up to probeGrace for the probe.
func (l *Lease) Frozen(waited time.Duration) bool {
	s := l.suspicion.Load()
	if s == nil || max(waited, time.Since(s.began)) < frozenAfter {
		return false
	}
	time.Sleep(probeGrace - time.Since(s.began))
	return l.suspicion.Load() == s
}

// ignoresProbe reports that a probe is overdue.
func (m *Member) ignoresProbe() bool {
	s := m.suspicion.Load()
	return s != nil && time.Since(s.began) >= probeGrace
}

// askOptions changes nothing upstream, and unlike OPTIONS *, it reaches the application. Any status will do.
func (p *Pool) askOptions(ctx context.Context) error {
	_, err := p.ask(ctx, http.MethodOptions, p.Host(), "/", p.SpokeHTTP2())
	return err
}

func (m *Member) probe(service *Service, s *suspicion, onEject func(cause string)) {
	defer m.suspicion.CompareAndSwap(s, nil)
	time.Sleep(probeDelay)
	if m.suspicion.Load() != s {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- m.sendProbe(ctx) }()

	ejected := false
	for ticks := time.Tick(probeDelay); m.suspicion.Load() == s && !m.retired.Load(); {
		if !ejected && service.shouldEject(m, s) && m.ejectFrozen(service) {
			ejected = true
			onEject("it answers neither its requests nor a probe")
		}
		select {
		case err := <-result:
			if ejected && err == nil {
				m.restore() // it was only slow
			}
			return
		case <-ticks:
		}
	}
}

// shouldEject is false while no other instance does better, as when all wait for one database.
func (s *Service) shouldEject(suspect *Member, why *suspicion) bool {
	silence := time.Since(why.began)
	limit := int64(s.Policy.EjectAfter)
	confirmed := silence >= frozenAfter || (silence >= probeGrace && why.longWaits.Load() >= limit)
	if limit == 0 || !confirmed {
		return false
	}
	return slices.ContainsFunc(s.all.members, func(m *Member) bool {
		return m.ejectionState != suspect.ejectionState && m.isHealthy() && m.suspicion.Load() == nil
	})
}

func (m *Member) ejectFrozen(service *Service) bool {
	if !m.eject(service) {
		return false
	}
	m.failures.Add(int64(service.Policy.EjectAfter)) // so that one failed trial is enough
	return true
}
