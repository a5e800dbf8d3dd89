package script

import (
	"errors"

	"sluice/chain"
)

const (
	// firstCensus is how much scripts may allocate before their garbage is worth looking for.
	firstCensus = 2 << 20
	// maxIdleGarbage is how much of it may stay reserved while a request waits.
	maxIdleGarbage = 64 << 10
	reserveStep    = 16 << 10
)

var errMemoryLimit = errors.New("the request's scripts need more than lua.memory")

// meter holds the scripts of one request to lua.memory, and reserves what they hold from the budget.
// Each allocation adds to the count. From time to time a census of what can still be reached
// replaces the count, so that garbage does not add up to a refusal.
type meter struct {
	x     *chain.Exchange // nil in a trial run
	limit int

	used     int
	counted  int // used, as of the last census
	external int // the part of used that no census can find: headers, machines, work in progress
	reserved int
	censusAt int
	free     int // up to where used may grow without a reservation or a census

	instances *instance
	machine   *machine // the one that is running, if any
	// parents has, for each long substring, the string whose memory it shares.
	parents map[*byte]string
}

type meterKey struct{}

func newMeter(x *chain.Exchange, limit int) *meter {
	return &meter{x: x, limit: limit, censusAt: min(firstCensus, limit)}
}

func meterOf(x *chain.Exchange, limit int) *meter {
	m, _ := x.Value(meterKey{}).(*meter)
	if m == nil {
		m = newMeter(x, limit)
		x.SetValue(meterKey{}, m)
	}
	return m
}

// makeRoom readies the meter for size more bytes. The error is errMemoryLimit or the budget's.
func (m *meter) makeRoom(size int) error {
	if size > m.limit {
		return errMemoryLimit
	}
	if m.used+size > m.censusAt {
		m.recount(size)
		if m.used+size > m.limit {
			return errMemoryLimit
		}
	}
	err := m.reserve(m.used + size)
	if mayBeGarbage := m.used - m.counted; err != nil && mayBeGarbage > max(m.used/8, maxIdleGarbage) {
		m.recount(size)
		err = m.reserve(m.used + size)
	}
	m.free = min(m.reserved, m.censusAt)
	return err
}

func (m *meter) reserve(total int) error {
	if total <= m.reserved {
		return nil
	}
	more := total - m.reserved + max(reserveStep, total/64)
	if err := m.x.Reserve(int64(more)); err != nil {
		return err
	}
	m.reserved += more
	return nil
}

// recount takes a census, and plans the next for after the coming bytes and more. The gap grows
// with what is held, so all of them together take time in proportion to what is allocated.
func (m *meter) recount(coming int) {
	c := newCensus(m.parents)
	for in := m.instances; in != nil; in = in.earlier {
		if in.functions != nil {
			c.add(in.functions)
		}
	}
	if m.machine != nil {
		m.machine.addRoots(c)
	}
	m.used = m.external + c.total()
	m.counted = m.used
	m.parents = c.liveParents

	needed := m.used + coming
	latest := max(m.limit, min(needed, m.limit)+m.limit/16) // or a script near the limit would do nothing else
	m.censusAt = min(max(3*needed, firstCensus), latest)
	m.releaseAbove(needed)
}

func (m *meter) releaseAbove(total int) {
	if m.reserved > total {
		m.x.Release(int64(m.reserved - total))
		m.reserved = total
	}
	m.free = min(m.reserved, m.censusAt)
}

// settle gives back what the scripts do not hold, before the request waits for the network.
func (m *meter) settle() {
	if m.used-m.counted > maxIdleGarbage || m.counted > maxIdleGarbage {
		m.recount(0)
	}
	m.releaseAbove(m.used)
}

// drop takes back some of the external bytes.
func (m *meter) drop(size int) {
	m.external -= size
	m.used -= size
}
