// Package feed follows one registry through its failures, and keeps the list that is fit to serve.
package feed

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"sluice/discovery/internal/listing"
)

// warnEvery is how often a lasting failure is logged.
const warnEvery = time.Minute

// Feed is safe for concurrent use.
type Feed struct {
	log      *slog.Logger
	changed  func()
	answered chan struct{}

	mu         sync.Mutex
	stop       context.CancelFunc
	keeper     keeper
	list       listing.List
	status     Status
	notes      []string
	restarted  bool // the list is from other settings
	failing    bool
	counted    time.Time // the holds have aged up to here
	expiry     *time.Timer
	staleSince time.Time
	warned     map[string]time.Time // by server
}

// Status is how a feed fares. See registry.State.
type Status struct {
	Server                    string
	Services, Instances, Held int
	LastAnswer                time.Time
	Stale                     time.Duration
	Failures                  uint64
	Error                     string
}

// New returns a feed without a source. It calls changed, which must not block, when its list changes.
func New(log *slog.Logger, changed func()) *Feed {
	return &Feed{
		log: log, changed: changed, answered: make(chan struct{}), stop: func() {},
		keeper: keeper{holds: map[string]*hold{}}, warned: map[string]time.Time{},
	}
}

// Follow starts on a source, in place of any earlier one. The list stays until the new one answers.
func (f *Feed) Follow(source listing.Source) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.halt()
	ctx, stop := context.WithCancel(context.Background())
	f.stop, f.restarted, f.keeper.durable, f.status.Server = stop, true, source.Durable, source.Servers[0]
	f.age()
	f.failing = true
	f.settle()
	go f.run(ctx, source)
}

// SetGrace sets how long instances are held, also for those that are held already.
func (f *Feed) SetGrace(grace time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.keeper.grace != grace {
		f.keeper.grace = grace
		f.age()
		f.settle()
	}
}

// Stop ends the feed.
func (f *Feed) Stop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.halt()
}

func (f *Feed) halt() {
	f.stop()
	if f.expiry != nil {
		f.expiry.Stop()
		f.expiry = nil
	}
}

// Answered is closed once there is a list.
func (f *Feed) Answered() <-chan struct{} { return f.answered }

// List returns what is to be served. It must not be changed.
func (f *Feed) List() listing.List {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.list
}

// Status returns the present state.
func (f *Feed) Status() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	status := f.status
	if !f.staleSince.IsZero() {
		status.Stale = time.Since(f.staleSince)
	}
	return status
}

func (f *Feed) accept(ctx context.Context, server string, answer listing.Answer) {
	list, notes := answer.List()
	if err := listing.CheckSize(list.Count()); err != nil {
		f.fail(ctx, server, err)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if ctx.Err() != nil {
		return
	}
	for _, note := range notes {
		if !slices.Contains(f.notes, note) {
			f.log.Warn("not all of a registry can be used", "cause", note)
		}
	}
	f.age()
	if f.restarted && len(list) > 0 {
		f.keeper.listed = nil // what the old settings listed is not missed
	}
	unread := firstUnread(list)
	f.keeper.take(list, f.failing)
	if unread != nil {
		f.record(server, unread)
	} else {
		if _, warned := f.warned[server]; warned {
			f.log.Info("a registry answers again", "server", server)
			delete(f.warned, server)
		} else if f.status.Error != "" && server != f.status.Server {
			f.log.Info("another of a registry's servers answers", "server", server)
		}
		f.status.Server, f.status.Error = server, ""
	}
	first := f.status.LastAnswer.IsZero()
	f.notes, f.restarted, f.failing, f.status.LastAnswer = notes, false, false, time.Now()
	f.settle()
	if first {
		close(f.answered)
	}
}

func firstUnread(list listing.List) error {
	for _, name := range slices.Sorted(maps.Keys(list)) {
		if err := list[name].Err; err != nil {
			return fmt.Errorf("service %s: %w", name, err)
		}
	}
	return nil
}

func (f *Feed) fail(ctx context.Context, server string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if ctx.Err() == nil {
		f.age()
		f.failing = true
		f.record(server, err)
		f.settle()
	}
}

func (f *Feed) record(server string, err error) {
	f.status.Server, f.status.Error = server, err.Error()
	f.status.Failures++
	if last, warned := f.warned[server]; !warned || time.Since(last) >= warnEvery {
		f.warned[server] = time.Now()
		f.log.Warn("cannot read a registry; its last good list keeps serving", "server", server, "cause", err, "instances", f.status.Instances)
	}
}

// age moves the holds on. No instance can register while the registry is down, so that time does not count.
func (f *Feed) age() {
	now := time.Now()
	if !f.failing {
		f.keeper.pass(now.Sub(f.counted))
	}
	f.counted = now
}

// settle brings the list, the status and the timer in line with the keeper.
func (f *Feed) settle() {
	held, left := f.keeper.held()
	if held > f.status.Held {
		f.log.Warn("a registry has lost instances at once, as if it had restarted; they keep serving for now", "held", held, "grace", f.keeper.grace)
	} else if held == 0 && f.status.Held > 0 {
		f.log.Info("a registry's list is taken as it is again")
	}
	f.status.Held = held
	if !f.failing && held == 0 && f.status.Error == "" {
		f.staleSince = time.Time{}
	} else if f.staleSince.IsZero() {
		f.staleSince = time.Now()
	}
	f.expireAfter(left)

	list := f.keeper.list()
	if len(list)+len(f.list) == 0 || reflect.DeepEqual(list, f.list) {
		return
	}
	f.list, f.status.Services, f.status.Instances = list, 0, 0
	for _, service := range list {
		if !service.Alias {
			f.status.Services++
			f.status.Instances += len(service.Up())
		}
	}
	f.log.Info("a registry's list has changed", "services", f.status.Services, "instances", f.status.Instances)
	f.changed()
}

// expireAfter ends holds on time, since a watch says nothing while nothing changes.
func (f *Feed) expireAfter(left time.Duration) {
	if f.expiry != nil {
		f.expiry.Stop()
	}
	if f.expiry = nil; f.failing || len(f.keeper.holds) == 0 {
		return
	}
	f.expiry = time.AfterFunc(left, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.expiry != nil {
			f.age()
			f.settle()
		}
	})
}
