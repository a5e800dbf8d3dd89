package router

import (
	"cmp"
	"maps"
	"slices"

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
}

// shape is what a route's predicates tell the index and the filters.
type shape struct {
	hosts, paths []*pattern.Pattern
	variables    []string
}

// Vocabulary is what the names in a configuration mean.
type Vocabulary struct {
	Predicates map[string]PredicateFactory
	Filters    map[string]chain.Factory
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
	}
}

type compiler struct {
	Vocabulary
	config *conf.Config
	faults conf.Faults
	hints  map[string]string
}

// Compile builds the table for a configuration. It must not be used if there are faults.
func Compile(config *conf.Config, vocabulary Vocabulary) (*Table, conf.Faults) {
	c := &compiler{Vocabulary: vocabulary, config: config, hints: map[string]string{}}
	// Check the shared filters once by themselves, in case there is no route to bring their faults out.
	c.steps(config.GlobalFilters, chain.Setup{})
	c.steps(config.DefaultFilters, chain.Setup{})

	definitions := make([]*conf.Route, len(config.Routes))
	for i := range config.Routes {
		definitions[i] = &config.Routes[i]
	}
	slices.SortStableFunc(definitions, func(a, b *conf.Route) int { return cmp.Compare(a.Order, b.Order) })
	table := &Table{}
	for _, definition := range definitions {
		if route, shape := c.route(definition); !definition.Disabled {
			table.add(route, shape.hosts, shape.paths)
		}
	}
	return table, c.faults
}

func (c *compiler) route(definition *conf.Route) (*Route, *shape) {
	shape, faultsBefore := &shape{}, len(c.faults)
	route := &Route{Definition: definition, predicates: c.predicates(definition.Predicates, shape)}
	setup := chain.Setup{RouteID: definition.ID, Variables: shape.variables}
	if len(c.faults) > faultsBefore {
		setup.RouteID = "" // a broken pattern's variables are unknown, not missing
	}
	route.Chain = chain.New(c.steps(c.config.GlobalFilters, setup), c.steps(c.config.DefaultFilters, setup), c.steps(definition.Filters, setup))
	return route, shape
}

func (c *compiler) predicates(specs []conf.Spec, shape *shape) []Predicate {
	predicates := make([]Predicate, 0, len(specs))
	for _, spec := range specs {
		if factory, ok := lookup(c, "predicate", c.Predicates, spec); ok {
			args := conf.NewArgs(spec)
			predicates = append(predicates, factory(&Setup{args, shape}))
			c.faults = append(c.faults, args.Finish()...)
		}
	}
	return predicates
}

func (c *compiler) steps(specs []conf.Spec, setup chain.Setup) []chain.Step {
	steps := make([]chain.Step, 0, len(specs))
	for _, spec := range specs {
		factory, ok := lookup(c, "filter", c.Filters, spec)
		if !ok {
			continue
		}
		setup := setup
		setup.Args = conf.NewArgs(spec)
		step := chain.Step{Name: spec.Name, Filter: factory(&setup)}
		step.Order = cmp.Or(spec.Order, step.Order)
		c.faults = append(c.faults, setup.Finish()...)
		steps = append(steps, step)
	}
	return steps
}

func lookup[F any](c *compiler, kind string, factories map[string]F, spec conf.Spec) (F, bool) {
	factory, ok := factories[spec.Name]
	if !ok {
		key := kind + spec.Name
		if c.hints[key] == "" {
			c.hints[key] = conf.Suggest(spec.Name, slices.Collect(maps.Keys(factories)))
		}
		c.faults.Addf(spec.Place, "unknown %s %q; %s", kind, spec.Name, c.hints[key])
	}
	return factory, ok
}
