package router

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
	"sluice/router/internal/pattern"
)

// Predicate says whether a request qualifies. It serves many requests at once.
type Predicate func(*Request) bool

// PredicateFactory makes a predicate when the configuration is loaded. It reports faults through the Setup.
type PredicateFactory func(*Setup) Predicate

// Setup is what a predicate's factory works from.
type Setup struct {
	*conf.Args

	shape *shape
	// readsPath is set by a predicate whose result depends on the reading of the path.
	readsPath bool
	// onlyTarget is set by one that reads nothing but the method, the host or the path.
	onlyTarget bool
}

// shape is what a route's predicates tell the index and the filters.
type shape struct {
	hosts, paths []*pattern.Pattern
	variables    []string
	weight       weight
	namesOptions bool
}

// Vocabulary is what the names in a configuration mean.
type Vocabulary struct {
	Predicates map[string]PredicateFactory
	Filters    map[string]chain.Factory
	// Tallies, if not nil, counts the filters' outcomes.
	Tallies *chain.Tallies
	// State, if not nil, lets filters keep state from one table to the next.
	State *chain.State
}

// Predicates returns the built-in predicates by name, in a new map. docs/predicates.md describes each.
func Predicates() map[string]PredicateFactory {
	return map[string]PredicateFactory{
		"Path":       newPath,
		"Host":       newHost,
		"Method":     newMethod,
		"Header":     newHeader,
		"Query":      newQuery,
		"Cookie":     newCookie,
		"RemoteAddr": newRemoteAddr,

		"XForwardedRemoteAddr":     newXForwardedRemoteAddr,
		"After":                    newAfter,
		"Before":                   newBefore,
		"Between":                  newBetween,
		"Weight":                   newWeight,
		"Version":                  newVersion,
		"CloudFoundryRouteService": newCloudFoundryRouteService,
	}
}

type compiler struct {
	Vocabulary
	config *conf.Config
	shared *sharedFilters
	faults conf.Faults
	hints  map[string]string
}

// Compile builds the table for a configuration. It must not be used if there are faults.
func Compile(config *conf.Config, vocabulary Vocabulary) (*Table, conf.Faults) {
	c := &compiler{Vocabulary: vocabulary, config: config, hints: map[string]string{}}
	// Check the shared filters once by themselves, in case there is no route to bring their faults out.
	c.shared = &sharedFilters{c.steps(config.GlobalFilters, chain.Setup{}), c.steps(config.DefaultFilters, chain.Setup{})}
	table := &Table{Unrouted: unrouted(c.shared.global), shared: c.shared, config: config, vocabulary: vocabulary}
	table.ignored = c.predicates(config.IgnoredPaths, &shape{}).predicates
	for _, spec := range config.DisabledFilters {
		lookup(c, "filter", c.Filters, spec)
	}

	definitions := make([]*conf.Route, len(config.Routes))
	for i := range config.Routes {
		definitions[i] = &config.Routes[i]
	}
	slices.SortStableFunc(definitions, func(a, b *conf.Route) int { return cmp.Compare(a.Order, b.Order) })
	for _, definition := range definitions {
		if route := c.route(definition); !definition.Disabled {
			route.Rank, table.Routes = len(table.Routes), append(table.Routes, route)
		}
	}
	table.base = newBaseIndex(table.Routes)
	return table, c.faults
}

// CompileRoute compiles one more route with the table's configuration and vocabulary, for WithRoutes.
// It must not be used if there are faults.
func (t *Table) CompileRoute(definition *conf.Route) (*Route, conf.Faults) {
	c := &compiler{Vocabulary: t.vocabulary, config: t.config, shared: t.shared, hints: map[string]string{}}
	return c.route(definition), c.faults
}

func (c *compiler) route(definition *conf.Route) *Route {
	shape, faultsBefore := &shape{}, len(c.faults)
	route := &Route{Definition: definition, matcher: &matcher{conjunction: c.predicates(definition.Predicates, shape)}}
	setup := chain.Setup{RouteID: definition.ID, Endpoint: definition.Endpoint, Variables: shape.variables}
	if len(c.faults) > faultsBefore {
		setup.RouteID = "" // a broken pattern's variables are unknown, not missing
	}
	global := c.sharedSteps(c.config.GlobalFilters, c.shared.global, setup)
	if definition.Endpoint.Kind == conf.Forward {
		global = append(global, c.forwardPath(definition, setup))
	}
	defaults := c.sharedSteps(c.config.DefaultFilters, c.shared.defaults, setup)
	own := c.steps(definition.Filters, setup)
	route.Chain = chain.New(global, defaults, own)
	route.hosts, route.paths = shape.hosts, shape.paths
	route.weight, route.namesOptions = shape.weight, shape.namesOptions
	route.protection = newProtection(c.known(definition.Filters), own, global, defaults)
	route.ownCORS = slices.ContainsFunc(own, func(step chain.Step) bool { return step.Name == conf.CORSFilter && !step.Disabled })
	return route
}

func (c *compiler) predicates(specs []conf.Spec, shape *shape) conjunction {
	all := conjunction{predicates: make([]Predicate, 0, len(specs))}
	for _, spec := range specs {
		factory, ok := lookup(c, "predicate", c.Predicates, spec)
		if !ok {
			continue
		}
		setup := &Setup{Args: conf.NewArgs(spec), shape: shape}
		all.add(factory(setup), setup)
		c.faults = append(c.faults, setup.Finish()...)
	}
	return all
}

// steps makes a step of each filter that is known.
func (c *compiler) steps(specs []conf.Spec, setup chain.Setup) []chain.Step {
	steps := make([]chain.Step, 0, len(specs))
	for _, spec := range specs {
		if _, ok := lookup(c, "filter", c.Filters, spec); !ok {
			continue
		}
		step := chain.Step{Name: spec.Name, Filter: c.filter(spec, setup), Tally: c.Tallies.Of(spec.Name)}
		step.Disabled = slices.ContainsFunc(c.config.DisabledFilters, func(off conf.Spec) bool { return off.Name == spec.Name })
		c.addCondition(&step, spec)
		steps = append(steps, step)
	}
	return steps
}

// known returns the specs that steps makes a step of.
func (c *compiler) known(specs []conf.Spec) []conf.Spec {
	unknown := func(spec conf.Spec) bool { return c.Filters[spec.Name] == nil }
	if !slices.ContainsFunc(specs, unknown) {
		return specs
	}
	return slices.DeleteFunc(slices.Clone(specs), unknown)
}

func (c *compiler) filter(spec conf.Spec, setup chain.Setup) chain.Filter {
	setup.Args, setup.Config, setup.State = conf.NewArgs(spec), c.config, c.State
	filter := c.Filters[spec.Name](&setup)
	filter.Order = cmp.Or(spec.Order, filter.Order)
	c.faults = append(c.faults, setup.Finish()...)
	return filter
}

// sharedFilters are the global and default filters, made for no route in particular.
type sharedFilters struct{ global, defaults []chain.Step }

// sharedSteps fits global or default filters to a route. All routes share their conditions, and the guards
// that go by credentials or addresses: those may have thousands of entries, and do not depend on the route.
func (c *compiler) sharedSteps(specs []conf.Spec, shared []chain.Step, setup chain.Setup) []chain.Step {
	steps := slices.Clone(shared)
	for i, spec := range c.known(specs) {
		if guard := steps[i].Guard; guard != chain.GuardCredentials && guard != chain.GuardAddress {
			steps[i].Filter = c.filter(spec, setup)
		}
	}
	return steps
}

// forwardPath sets the path of a forward: address. As in Spring, that comes before the route's filters.
func (c *compiler) forwardPath(definition *conf.Route, setup chain.Setup) chain.Step {
	setup.Args = conf.NewArgs(conf.Spec{Name: "uri", Place: definition.Place})
	path := setup.Template("", definition.Endpoint.Target, chain.ToRawPath)
	c.faults = append(c.faults, setup.Finish()...)
	return chain.Step{Name: "ForwardPath", Filter: chain.Filter{Order: new(0), Guard: chain.GuardNone, Pre: func(x *chain.Exchange) (err error) {
		x.Request.Path, err = path.Expand(x)
		return err
	}}}
}

// unrouted keeps what a request without a route gets of the global filters: their error phase, and
// CORS, so that a browser may read the 404.
func unrouted(global []chain.Step) *chain.Chain {
	var kept []chain.Step
	for _, step := range global {
		if step.Name != conf.CORSFilter {
			step.Pre, step.Skipped, step.Around, step.Post, step.Done = nil, nil, nil, nil, nil
		}
		if step.Pre == nil && step.Error == nil {
			step.Applies, step.Tally, step.Disabled = nil, nil, false
		}
		kept = append(kept, step) // all of them, since a filter is known across routes by its position
	}
	return chain.New(kept, nil, nil)
}

// javaOnly says what to use in place of the names whose arguments are Java classes and beans.
var javaOnly = map[string]string{
	"ReadBody":           "read the body in a Lua filter with x:body(), and choose with x:set_endpoint()",
	"ModifyRequestBody":  "use a Lua filter with x:body() and x:set_body()",
	"ModifyResponseBody": "use a Lua filter with x:response_body() and x:set_response_body(), or RemoveJsonAttributesResponseBody",
	"TokenRelay":         "a client's Authorization header is passed on as it is; put a login proxy in front for OAuth2 sessions",
	"SaveSession":        "Sluice keeps no sessions and passes cookies on, so remove it",
	"JsonToGrpc":         "route to a gRPC transcoder, such as grpc-gateway",
}

const supplyFilter = ` To supply it, write filters/%s.lua and set [lua] dir = "filters" (beside Spring's files, in a TOML file given with ` +
	`one more -c), or use a built-in filter such as Jwt; see docs/migration.md#java-filters`

// filterHint adds to a suggestion how to supply a filter, unless the name is plainly a slip of the finger.
func filterHint(name, suggestion string) string {
	_, quoted, near := strings.Cut(suggestion, `"`)
	switch longer := len(name) - len(strings.TrimSuffix(quoted, `"?`)); {
	case !near:
		suggestion = "docs/filters.md lists the built-in ones."
	case -1 <= longer && longer <= 1:
		return suggestion
	}
	return suggestion + fmt.Sprintf(supplyFilter, name)
}

func lookup[F any](c *compiler, kind string, factories map[string]F, spec conf.Spec) (F, bool) {
	factory, ok := factories[spec.Name]
	if instead := javaOnly[spec.Name]; !ok && instead != "" {
		c.faults.Addf(spec.Place, "%s needs Java; %s", spec.Name, instead)
	} else if !ok {
		key := kind + spec.Name
		if c.hints[key] == "" {
			c.hints[key] = conf.Suggest(spec.Name, slices.Collect(maps.Keys(factories)))
			if kind == "filter" {
				c.hints[key] = filterHint(spec.Name, c.hints[key])
			}
		}
		c.faults.Addf(spec.Place, "unknown %s %q; %s", kind, spec.Name, c.hints[key])
	}
	return factory, ok
}
