package cli

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"sluice/conf"
	"sluice/discovery"
	"sluice/router"
)

// watchPause is the wait before a source that failed is watched again.
const watchPause = 2 * time.Second

// NamedSource is a source of routes with its name in the log.
type NamedSource struct {
	Name string
	discovery.Source
}

// published holds what each source last gave.
type published struct {
	mu      sync.Mutex
	routes  [][]conf.Route
	changed chan struct{} // a burst of changes leaves one value
}

func (proc *process) watchSources(ctx context.Context) {
	sources, p := proc.program.Sources, &proc.published
	p.routes, p.changed = make([][]conf.Route, len(sources)), make(chan struct{}, 1)
	for i, source := range sources {
		publish := func(routes []conf.Route) {
			p.mu.Lock()
			p.routes[i] = routes
			p.mu.Unlock()
			select {
			case p.changed <- struct{}{}:
			default:
			}
		}
		go func() {
			for err := source.Watch(ctx, publish); err != nil && ctx.Err() == nil; err = source.Watch(ctx, publish) {
				proc.log.Warn("a route source failed; its last routes keep serving", "source", source.Name, "cause", err)
				time.Sleep(watchPause)
			}
		}()
	}
}

// install serves the file's routes together with the sources'.
func (proc *process) install() {
	config, table := proc.file.config, proc.file.table
	if extra := proc.sourceRoutes(); len(extra) > 0 {
		merged := *config
		merged.Routes = merge(config.Routes, extra)
		mergedTable, faults := router.Compile(&merged, proc.file.vocabulary)
		if len(faults) == 0 {
			config, table = &merged, mergedTable
		} else {
			proc.log.Error("the sources' routes are left out", "cause", faults.Err())
		}
	}
	proc.Apply(config, table)
}

// sourceRoutes returns the sources' good routes. A bad one is refused alone.
func (proc *process) sourceRoutes() (good []conf.Route) {
	proc.published.mu.Lock()
	bySource := slices.Clone(proc.published.routes)
	proc.published.mu.Unlock()
	if len(bySource) == 0 {
		return nil
	}
	taken := map[string]bool{}
	for _, route := range proc.file.config.Routes {
		taken[route.ID] = true
	}
	trial := *proc.file.config
	for i, routes := range bySource {
		name := proc.program.Sources[i].Name
		for _, route := range routes {
			route.Place = conf.Place{File: fmt.Sprintf("route %q of %s", route.ID, name)}
			trial.Routes = []conf.Route{route}
			_, faults := router.Compile(&trial, proc.file.vocabulary)
			if route.ID == "" || taken[route.ID] {
				faults.Addf(route.Place, "its id is empty or taken")
			}
			if err := route.Endpoint.Check(); err != nil {
				faults.Addf(route.Place, "%v", err)
			}
			if len(faults) > 0 {
				proc.log.Error("a route is refused", "source", name, "route", route.ID, "cause", faults[0].Message)
				continue
			}
			taken[route.ID], good = true, append(good, route)
		}
	}
	return good
}

// merge puts the sources' routes after the written ones of the same order, but before a written bare /**.
func merge(written, extra []conf.Route) (routes []conf.Route) {
	placed := map[int]bool{}
	for _, route := range written {
		if catchesAll(route) && !placed[route.Order] {
			placed[route.Order] = true
			routes = append(routes, slices.DeleteFunc(slices.Clone(extra), func(r conf.Route) bool { return r.Order != route.Order })...)
		}
		routes = append(routes, route)
	}
	return append(routes, slices.DeleteFunc(extra, func(r conf.Route) bool { return placed[r.Order] })...)
}

func catchesAll(route conf.Route) bool {
	return !slices.ContainsFunc(route.Predicates, func(p conf.Spec) bool {
		return p.Name != "Path" || len(p.Args) != 1 || p.Args[0].Value != "/**"
	})
}
