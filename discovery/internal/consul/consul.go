// Package consul watches a Consul catalog with blocking queries: one for the names, and one for
// each service.
package consul

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"sluice/conf"
	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/remote"
)

const (
	// maxWatches leaves room for two gateways, as during an upgrade, in the 200 connections that an
	// agent allows an address. Further services are polled.
	maxWatches = 80
	// readers is how many plain reads are under way at once.
	readers = 8
	// settle gathers the replies that one change brings to several queries.
	settle = 50 * time.Millisecond
)

// New returns the registry.
func New(settings conf.Consul) listing.Source {
	client := remote.NewClient(settings.Registry)
	follow := func(ctx context.Context, server int, publish func(listing.Answer)) error {
		s := &session{
			settings: &settings, client: client, server: server,
			watches: make(chan struct{}, maxWatches), reads: make(chan struct{}, readers),
			changed: make(chan struct{}, 1), services: map[string]*entry{},
		}
		return s.run(ctx, publish)
	}
	return listing.Source{Servers: remote.URLs(settings.Registry), Follow: follow, MaxPause: settings.Interval}
}

// session follows one server until that fails.
type session struct {
	settings       *conf.Consul
	client         *remote.Client
	server         int
	watches, reads chan struct{} // semaphores
	changed        chan struct{}
	group          sync.WaitGroup
	fail           context.CancelCauseFunc

	mu       sync.Mutex
	services map[string]*entry
	filtered bool // by an ACL
}

type entry struct {
	listing.Service
	read bool
	stop context.CancelFunc
}

func (s *session) run(ctx context.Context, publish func(listing.Answer)) error {
	ctx, s.fail = context.WithCancelCause(ctx)
	defer s.group.Wait()
	s.group.Go(func() { s.fail(s.followNames(ctx)) })
	for {
		select {
		case <-s.changed:
		case <-ctx.Done():
		}
		if !listing.Sleep(ctx, settle) {
			return context.Cause(ctx)
		}
		if answer, whole := s.answer(); whole {
			publish(answer)
		}
	}
}

// update makes a change under the lock, and has it published.
func (s *session) update(change func()) {
	s.mu.Lock()
	change()
	s.mu.Unlock()
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// answer is whole once each service has been read.
func (s *session) answer() (answer listing.Answer, whole bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.services)) {
		if e := s.services[name]; !e.read {
			return answer, false
		} else if len(e.Instances) > 0 || e.Err != nil || !listing.ValidName(name) {
			answer.Services = append(answer.Services, e.Service)
		}
	}
	if s.filtered {
		answer.Notes = []string{"ACLs hide some entries; the token needs service:read and node:read for all that is routed"}
	}
	return answer, true
}

func (s *session) followNames(ctx context.Context) error {
	for q := (query{session: s, path: "/v1/catalog/services"}); ; {
		var tags map[string][]string
		if err := q.next(ctx, &tags); err != nil {
			return err
		}
		if tags == nil {
			return errors.New(q.path + ": the reply is not a list of services")
		}
		maps.DeleteFunc(tags, func(name string, tags []string) bool {
			return name == "consul" || (s.settings.Tag != "" && !hasTag(tags, s.settings.Tag))
		})
		if err := listing.CheckSize(len(tags), 0); err != nil {
			return err
		}
		s.update(func() { s.setNames(ctx, tags) })
	}
}

func (s *session) setNames(ctx context.Context, names map[string][]string) {
	for name, e := range s.services {
		if _, listed := names[name]; !listed {
			e.stop()
			delete(s.services, name)
		}
	}
	for name := range names {
		if !listing.ValidName(name) { // it is not asked for, but listed so that the log names it
			s.services[name] = &entry{Service: listing.Service{Name: name}, read: true, stop: func() {}}
		} else if s.services[name] == nil {
			ctx, stop := context.WithCancel(ctx)
			e := &entry{stop: stop}
			s.services[name] = e
			s.group.Go(func() { s.followService(ctx, name, e) })
		}
	}
}

func (s *session) followService(ctx context.Context, name string, e *entry) {
	q := query{session: s, path: "/v1/health/service/" + name, tag: s.settings.Tag, polled: true}
	for {
		if q.polled {
			select {
			case s.watches <- struct{}{}:
				q.polled = false
				defer func() { <-s.watches }()
			default:
			}
		}
		var nodes []node
		err := q.next(ctx, &nodes)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && remote.Status(err) == 0: // a refusal may be about this service alone
			s.fail(err)
			return
		}
		service := listing.Service{Name: name, Err: err}
		if err == nil {
			service.Instances = instances(nodes, s.settings.PassingOnly)
		}
		s.update(func() { e.Service, e.read = service, true })
	}
}
