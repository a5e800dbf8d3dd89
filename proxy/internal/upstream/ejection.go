package upstream

import (
	"sync/atomic"
	"time"

	"sluice/conf"
)

// maxDoublings makes the longest rest 32 times the first.
const maxDoublings = 5

// ejectionState is how an instance has fared with a service's requests.
type ejectionState struct {
	born      time.Time
	failures  atomic.Int64 // in a row
	doublings atomic.Int64 // of the rest
	restUntil atomic.Int64 // since born; 0 unless it is ejected
	active    atomic.Int64 // counted only where the balancer looks at it
	suspicion atomic.Pointer[suspicion]
	hangs
}

func newEjectionState() *ejectionState { return &ejectionState{born: time.Now()} }

func (s *ejectionState) ejectionEnd(policy *conf.Policy) int64 {
	return int64(time.Since(s.born) + policy.EjectFor<<s.doublings.Load())
}

func (m *Member) isHealthy() bool {
	until := m.restUntil.Load()
	return (until == 0 || int64(time.Since(m.born)) >= until) && !m.check.failing()
}

// State is "up", "ejected" or "down".
func (m *Member) State() string {
	switch {
	case m.check.failing():
		return "down"
	case m.restUntil.Load() != 0:
		return "ejected"
	}
	return "up"
}

// Lease is a request's use of an instance. Call End when that is over.
type Lease struct {
	*Member
	service    *Service
	counted    bool
	trial      int64 // if it is the first after a rest, until when it keeps the others away; else 0
	mayRestore bool  // the instance was ejected when this response began
}

// maxTrial is how long a trial without an outcome, such as a slow upload, keeps other requests away.
const maxTrial = time.Minute

func (m *Member) lease(service *Service) Lease {
	policy := &service.Policy
	l := Lease{Member: m, service: service, counted: policy.Balance == "least_requests"}
	if l.counted {
		m.active.Add(1)
	}
	// One request tries an instance whose rest is over. The others keep away until that has gone well.
	if until := m.restUntil.Load(); until != 0 && int64(time.Since(m.born)) >= until {
		if end := m.ejectionEnd(policy) + int64(maxTrial); m.restUntil.CompareAndSwap(until, end) {
			l.trial = end
		}
	}
	return l
}

// Answered notes that the instance gave a whole response, of whatever status.
func (l *Lease) Answered() {
	l.clearSuspicion()
	l.noteAnswer()
	if l.failures.Load()|l.restUntil.Load() != 0 {
		l.restore()
	}
}

// streamTrial is how long a body must last uncut for an ejected instance to get requests again. A
// stream or a slow reader must not keep it out.
const streamTrial = time.Second

// Responding notes that the instance has begun a response. Completed or Failed follows. The head
// of a stream may be all that it has to say for now.
func (l *Lease) Responding(stream bool) {
	l.clearSuspicion()
	if stream {
		l.noteAnswer()
	}
	l.mayRestore = l.restUntil.Load() != 0
	if !l.mayRestore {
		return
	}
	s, failures := l.ejectionState, l.failures.Load()
	time.AfterFunc(streamTrial, func() {
		if s.failures.Load() == failures && s.abandoned.Load() == 0 {
			s.restUntil.Store(0)
		}
	})
}

// Completed notes that the instance did not cut that response. One that began before an ejection
// does not end it.
func (l *Lease) Completed() {
	l.noteAnswer()
	if l.failures.Load() != 0 && (l.mayRestore || l.restUntil.Load() == 0) {
		l.restore()
	}
}

func (s *ejectionState) clearSuspicion() {
	if s.suspicion.Load() != nil {
		s.suspicion.Store(nil)
	}
}

func (s *ejectionState) restore() {
	s.failures.Store(0)
	s.doublings.Store(0)
	s.restUntil.Store(0)
}

// Failed notes that the instance gave no whole response, and reports whether that has ejected it.
func (l *Lease) Failed() bool {
	policy := &l.service.Policy
	if policy.EjectAfter == 0 || l.failures.Add(1) < int64(policy.EjectAfter) {
		return false
	}
	if l.trial != 0 {
		l.doublings.Store(min(l.doublings.Load()+1, maxDoublings))
		l.restUntil.Store(l.ejectionEnd(policy))
		return false
	}
	return l.eject(l.service)
}

// eject reports false if the instance is ejected already.
func (s *ejectionState) eject(service *Service) bool {
	if !s.restUntil.CompareAndSwap(0, s.ejectionEnd(&service.Policy)) {
		return false
	}
	service.ejections.Add(1)
	return true
}

// End may be called more than once.
func (l *Lease) End() {
	if l.counted {
		l.active.Add(-1)
	}
	// A trial has no outcome if its client left. Unless the instance is frozen, another follows after the same rest.
	if l.trial != 0 && l.restUntil.Load() == l.trial {
		if l.ignoresProbe() {
			l.Failed()
		}
		l.restUntil.CompareAndSwap(l.trial, l.ejectionEnd(&l.service.Policy))
	}
	*l = Lease{}
}
