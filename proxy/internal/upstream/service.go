package upstream

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"sluice/conf"
)

// Service is a set of instances, and the way requests are spread over them. It never changes, but
// shares its counters and its instances' health with its earlier and later versions.
type Service struct {
	Policy  conf.Policy
	Members []*Member
	// Gate is nil without a limit on requests.
	Gate *Gate

	turn, ejections *atomic.Uint64
	all             *group
	usual           *group            // for requests without a preference
	preferred       map[string]*group // by the value of the metadata
}

// Member is an instance in a service.
type Member struct {
	*Pool
	conf.Traits
	*ejectionState

	check     *Check // nil without one
	seed      uint64 // for the hash, and the same in every gateway
	sendProbe func(context.Context) error
}

// NewMember returns an instance that NewService has yet to take in. Check may be nil.
func NewMember(pool *Pool, traits conf.Traits, check *Check) *Member {
	return &Member{Pool: pool, Traits: traits, check: check, seed: hashOf([]byte(pool.address)), sendProbe: pool.askOptions}
}

// NewService returns the successor of previous, which may be nil.
func NewService(members []*Member, policy conf.Policy, previous *Service) *Service {
	s := &Service{Policy: policy, Members: members, turn: new(atomic.Uint64), ejections: new(atomic.Uint64)}
	states := map[conf.Instance]*ejectionState{}
	if previous != nil {
		s.turn, s.ejections, s.Gate = previous.turn, previous.ejections, previous.Gate
		for _, m := range previous.Members {
			states[m.Instance()] = m.ejectionState
		}
	}
	s.Gate = s.Gate.resized(policy.MaxRequests)

	var serving []*Member
	byValue := map[string][]*Member{}
	for _, m := range members {
		if states[m.Instance()] == nil {
			states[m.Instance()] = newEjectionState()
		}
		if m.ejectionState = states[m.Instance()]; m.Weight == 0 {
			continue
		}
		if serving = append(serving, m); policy.PreferHeader != "" {
			value := m.Metadata[policy.PreferMetadata]
			byValue[value] = append(byValue[value], m)
		}
	}
	s.all = newGroup(serving, s.turn)
	if len(byValue) > 0 {
		s.preferred = map[string]*group{}
	}
	for value, members := range byValue {
		turn := new(atomic.Uint64)
		if previous != nil && previous.preferred[value] != nil {
			turn = previous.preferred[value].turn
		}
		s.preferred[value] = newGroup(members, turn)
	}
	s.usual = cmp.Or(s.preferred[policy.PreferDefault], s.all)
	return s
}

// Ejections counts the times that an instance was ejected.
func (s *Service) Ejections() uint64 { return s.ejections.Load() }

// Size is the number of instances that take requests.
func (s *Service) Size() int { return len(s.all.members) }

// LeaseFor is Pick for a request that must use one of the service's pools.
func (s *Service) LeaseFor(pool *Pool, c *Choice) Lease {
	m := s.memberOf(pool)
	c.tried = append(c.tried, m.ejectionState)
	return m.lease(s)
}

func (s *Service) memberOf(pool *Pool) *Member {
	for _, m := range s.all.members {
		if m.key == pool.key {
			return m
		}
	}
	return nil
}

// Choice is what one request wants of a service, and has found out about it.
type Choice struct {
	// Key is what to hash, and Prefer the metadata value that is wanted. Either may be empty.
	Key, Prefer []byte
	// AnyGroup takes an untried instance that is not preferred over a preferred one that was tried.
	AnyGroup bool

	tried, unreachable []*ejectionState
}

// Reset readies the choice for another request.
func (c *Choice) Reset() {
	clear(c.tried)
	c.Key, c.Prefer, c.tried = nil, nil, c.tried[:0]
	c.Retry()
}

// Retry gives the instances that could not be reached another chance.
func (c *Choice) Retry() {
	c.AnyGroup = false
	clear(c.unreachable)
	c.unreachable = c.unreachable[:0]
}

// Unreachable keeps an instance from being picked again.
func (c *Choice) Unreachable(m *Member) { c.unreachable = append(c.unreachable, m.ejectionState) }

// Pick chooses an instance: one that is well and that the request has not tried, as long as there
// is one. The lease has no Member if none is left that could be reached.
func (s *Service) Pick(c *Choice) Lease {
	if s.Size() == 1 {
		only := s.all.members[0]
		if slices.Contains(c.unreachable, only.ejectionState) {
			return Lease{}
		}
		return Lease{Member: only, service: s}
	}
	first := s.usual
	if len(c.Prefer) > 0 {
		first = cmp.Or(s.preferred[string(c.Prefer)], first)
	}
	// A group is left only when none of it is well, so that a retry does not stray to or from a canary.
	for _, health := range [...]demand{well, 0} {
		for _, g := range [...]*group{first, s.usual, s.all} {
			m := g.pick(s.Policy.Balance, sieve{c, health | untried})
			if m == nil && len(c.tried) > 0 && (!c.AnyGroup || g == s.all) {
				m = g.pick(s.Policy.Balance, sieve{c, health})
			}
			if m != nil {
				c.tried = append(c.tried, m.ejectionState)
				return m.lease(s)
			}
		}
	}
	return Lease{}
}
