//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"sluice/bench/internal/selfsigned"
)

// sample is one measurement of one proxy.
type sample struct {
	perSecond   float64
	cpuMicros   float64 // per request
	p50, p99    float64 // microseconds
	memory      float64 // bytes; in the idle case, per connection
	busiest     float64 // the busiest thread's share of the CPU time
	idleCPUTime float64 // microseconds per second
}

// result is a proxy's samples, one per round.
type result struct {
	proxy   proxy
	samples []sample
}

// stage is a case with its origin and proxies running.
type stage struct {
	benchCase
	dir       string
	loadCores []int
	servers   []*server
	trust     *tls.Config
}

func (c benchCase) run(ctx context.Context, o options, proxies []proxy) ([]result, error) {
	dir, err := os.MkdirTemp("", "sluice-bench")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	proxyCores, loadCores := c.layout.cores()
	st := &stage{benchCase: c, dir: dir, loadCores: loadCores}
	upstream, err := st.startOrigin(ctx)
	if err != nil {
		return nil, err
	}
	defer upstream.stop()
	defer func() {
		for _, s := range st.servers {
			s.stop()
		}
	}()
	full := settings{Origin: upstream.settings.Port, Filters: c.filters, Lua: c.lua, Large: c.replySize > smallSize, Protocol: c.protocol, AccessLog: c.accessLog, GRPC: c.grpc}
	full.Predicates, full.Prefixes = c.table(manyRoutes)
	switch {
	case c.protocol != plain:
		full.Certificate = filepath.Join(dir, "certificate.pem")
		st.trust, err = selfsigned.Write(full.Certificate, c.hostHeader())
	case c.guards:
		full.IssuerKey, err = st.issueToken()
	}
	if err != nil {
		return nil, err
	}
	for i, p := range proxies {
		if !p.takesPart(c) {
			continue
		}
		s := full
		if p.bare {
			s = settings{Origin: full.Origin}
			s.Predicates, s.Prefixes = c.table(1)
		}
		s.Dir = filepath.Join(dir, strconv.Itoa(i))
		running, err := start(ctx, p, proxyCores, s)
		if err != nil {
			return nil, err
		}
		running.rest()
		st.servers = append(st.servers, running)
	}
	return st.measure(ctx, o)
}

func (st *stage) startOrigin(ctx context.Context) (*server, error) {
	if err := os.Chmod(st.dir, 0o755); err != nil { // its workers may run as nobody
		return nil, err
	}
	if err := os.Mkdir(filepath.Join(st.dir, "files"), 0o755); err != nil {
		return nil, err
	}
	if st.replySize > smallSize {
		if err := os.WriteFile(filepath.Join(st.dir, st.path), []byte(body(st.replySize)), 0o644); err != nil {
			return nil, err
		}
	}
	return start(ctx, origin(), st.loadCores, settings{Dir: st.dir, SmallBody: body(smallSize), GRPC: st.grpc})
}

// measure takes the proxies in turn within each round, so that the machine's drift hits all alike.
func (st *stage) measure(ctx context.Context, o options) ([]result, error) {
	capacity, err := st.warmUp(ctx, o)
	if err != nil {
		return nil, err
	}
	results := make([]result, len(st.servers))
	rounds := o.rounds
	if st.method == idle {
		rounds = 1 // memory that a round has freed would flatter the next
	}
	for round := range rounds {
		for turn := range st.servers {
			i := (round + turn) % len(st.servers)
			got, err := st.sample(ctx, st.servers[i], o.seconds, capacity/2)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", st.servers[i].name, err)
			}
			results[i] = result{st.servers[i].proxy, append(results[i].samples, got)}
		}
	}
	return results, nil
}

// warmUp checks each proxy's reply and puts it under load. It returns the best peer's requests per
// second or, without peers, Sluice's.
func (st *stage) warmUp(ctx context.Context, o options) (capacity float64, err error) {
	hasPeer := slices.ContainsFunc(st.servers, func(s *server) bool { return !s.ours })
	for _, s := range st.servers {
		s.wake()
		if err := st.checkReply(s); err != nil {
			return 0, fmt.Errorf("%s: %w", s.name, err)
		}
		if st.method == idle {
			continue
		}
		if s.jvm {
			if err := st.warmJVM(ctx, s, o.jvmWarmUp); err != nil {
				return 0, fmt.Errorf("%s: %w", s.name, err)
			}
			continue
		}
		load, err := st.flood(ctx, s, 1)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", s.name, err)
		}
		if !s.ours || !hasPeer {
			capacity = max(capacity, load.perSecond())
		}
	}
	return capacity, nil
}

// warmJVM lends it a second core, since on a shared one its compiler would not finish in time.
func (st *stage) warmJVM(ctx context.Context, s *server, length time.Duration) error {
	if err := s.moveTo(ctx, twoCores); err != nil {
		return err
	}
	_, _ = st.wrk(ctx, s.address, max(int(length.Seconds()), 1)) // a cold one may time out; the rounds are checked
	s.rest()
	return s.moveTo(ctx, st.layout)
}

func (st *stage) sample(ctx context.Context, s *server, seconds int, rate float64) (sample, error) {
	if st.method == idle {
		return st.sampleIdle(s)
	}
	s.wake()
	defer s.rest()
	if st.connections >= 1000 {
		seconds *= 3 // or setting up the connections would be much of what is measured
	}
	before := s.cpuByThread()
	var load loadReport
	var err error
	if st.method == fixedRate {
		load, err = st.paced(s, rate, time.Duration(seconds)*time.Second)
	} else {
		load, err = st.flood(ctx, s, seconds)
	}
	memory := s.memory()
	time.Sleep(settleTime)
	cpu, busiest := s.cpuSince(before)
	return sample{
		perSecond: load.perSecond(),
		cpuMicros: float64(cpu.Microseconds()) / float64(load.Requests),
		p50:       load.P50, p99: load.P99,
		memory:  memory,
		busiest: float64(busiest) / float64(cpu),
	}, err
}

// settleTime lets a proxy finish closing the load's connections, on its own account.
const settleTime = 100 * time.Millisecond
