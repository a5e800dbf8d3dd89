// Package proxy is Sluice as a program: listeners, forwarding, the admin listener and the command line.
//
// To add filters, predicates or route sources in Go, call Main from a main package of your own.
// The example folder has one.
package proxy

import (
	"fmt"
	"os"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/discovery"
	"sluice/proxy/internal/cli"
	"sluice/router"
)

// Option extends the program.
type Option struct{ apply func(*cli.Program) }

// WithFilter adds a filter. It takes the place of a built-in one of that name, so that a new built-in
// filter breaks no program. Main panics if two options give the same name.
func WithFilter(name string, factory chain.Factory) Option {
	return Option{func(p *cli.Program) { register(p.Vocabulary.Filters, name, factory) }}
}

// WithPredicate adds a predicate, as WithFilter does a filter.
func WithPredicate(name string, factory router.PredicateFactory) Option {
	return Option{func(p *cli.Program) { register(p.Vocabulary.Predicates, name, factory) }}
}

// WithSource adds a source of routes. On equal order, the file's routes come first, and then the
// sources' in the order of these options. The name is for the log.
func WithSource(name string, source discovery.Source) Option {
	return Option{func(p *cli.Program) { p.Sources = append(p.Sources, cli.NamedSource{Name: name, Source: source}) }}
}

func register[F any](factories map[string]F, name string, factory F) {
	if _, taken := factories[name]; taken {
		panic(fmt.Sprintf("proxy: %q is registered twice", name))
	}
	factories[name] = factory
}

func addMissing[F any](factories, builtIn map[string]F) {
	for name, factory := range builtIn {
		if _, own := factories[name]; !own {
			factories[name] = factory
		}
	}
}

// Main runs the command line and exits.
func Main(options ...Option) {
	program := cli.Program{
		Vocabulary: router.Vocabulary{
			Predicates: map[string]router.PredicateFactory{}, Filters: map[string]chain.Factory{}, Tallies: new(chain.Tallies), State: new(chain.State),
		},
		Stdout: os.Stdout,
		Stderr: os.Stderr,
	}
	for _, option := range options {
		option.apply(&program)
	}
	addMissing(program.Vocabulary.Predicates, router.Predicates())
	addMissing(program.Vocabulary.Filters, builtin.Filters())
	os.Exit(program.Main(os.Args[1:]))
}
