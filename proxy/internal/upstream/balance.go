package upstream

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

// group is instances that share requests.
type group struct {
	members []*Member
	// rota has each member as often as its weight says, evenly spread.
	rota []*Member
	turn *atomic.Uint64
}

// maxRota is the length past which weights are rounded.
const maxRota = 4096

func newGroup(members []*Member, turn *atomic.Uint64) *group {
	g := &group{members: members, rota: members, turn: turn}
	divisor, total := 0, 0
	for _, m := range members {
		divisor, total = gcd(divisor, m.Weight), total+m.Weight
	}
	if total == divisor*len(members) {
		return g
	}
	divisor = max(divisor, total/max(maxRota, 16*len(members)))
	type slot struct {
		member *Member
		due    float64
	}
	var slots []slot
	for _, m := range members {
		share := max((m.Weight+divisor/2)/divisor, 1)
		for i := range share {
			slots = append(slots, slot{m, (float64(i) + 0.5) / float64(share)})
		}
	}
	slices.SortStableFunc(slots, func(a, b slot) int { return cmp.Compare(a.due, b.due) })
	g.rota = make([]*Member, len(slots))
	for i, slot := range slots {
		g.rota[i] = slot.member
	}
	return g
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

type demand uint8

const (
	well demand = 1 << iota
	untried
)

// sieve tells which instances will do.
type sieve struct {
	*Choice
	demand demand
}

func (s sieve) passes(m *Member) bool {
	return (s.demand&well == 0 || m.isHealthy()) &&
		(s.demand&untried == 0 || !slices.Contains(s.tried, m.ejectionState)) &&
		!slices.Contains(s.unreachable, m.ejectionState)
}

func (g *group) pick(balance string, s sieve) *Member {
	switch {
	case len(g.members) == 0:
		return nil
	case len(s.Key) > 0:
		return g.byHash(s)
	case balance == "least_requests":
		return g.lessBusyOfTwo(s)
	case len(s.tried) == 0: // a second try takes no turn, or the next request would get the first's instance again
		if m := g.rota[(g.turn.Add(1)-1)%uint64(len(g.rota))]; s.passes(m) {
			return m
		}
	}
	return g.draw(s, nil)
}

// draw picks by weight and chance, so that no one instance inherits the share of a missing one.
func (g *group) draw(s sieve, except *Member) (drawn *Member) {
	if m := g.rota[rand.IntN(len(g.rota))]; m != except && s.passes(m) {
		return m
	}
	total := 0
	for _, m := range g.members {
		if m != except && s.passes(m) {
			if total += m.Weight; rand.IntN(total) < m.Weight {
				drawn = m
			}
		}
	}
	return drawn
}

func (g *group) lessBusyOfTwo(s sieve) *Member {
	first := g.draw(s, nil)
	if first == nil {
		return nil
	}
	second := g.draw(s, first)
	if second != nil && second.active.Load()*int64(first.Weight) < first.active.Load()*int64(second.Weight) {
		return second
	}
	return first
}

// byHash is rendezvous hashing: a key's instance changes only when that one goes, or a new one wins it.
func (g *group) byHash(s sieve) (best *Member) {
	key, weighted, highest := hashOf(s.Key), len(g.rota) != len(g.members), math.Inf(-1)
	for _, m := range g.members {
		score := (float64(mix(key^m.seed)>>11) + 0.5) / (1 << 53)
		if weighted {
			score = math.Log(score) / float64(m.Weight)
		}
		if score > highest && s.passes(m) {
			best, highest = m, score
		}
	}
	return best
}

// hashOf is FNV-1a, mixed. It has no seed, so that all gateways of a fleet agree.
func hashOf(text []byte) uint64 {
	hash := uint64(14695981039346656037)
	for _, c := range text {
		hash = (hash ^ uint64(c)) * 1099511628211
	}
	return mix(hash)
}

func mix(n uint64) uint64 {
	n = (n ^ n>>30) * 0xbf58476d1ce4e5b9
	n = (n ^ n>>27) * 0x94d049bb133111eb
	return n ^ n>>31
}
