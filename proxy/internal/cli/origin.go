package cli

import (
	"errors"
	"flag"
	"strings"

	"sluice/conf"
	"sluice/conf/spring"
)

// origin is where a configuration comes from.
type origin struct {
	path string // the first file; empty if there is none to watch
	load func() (*conf.Config, conf.Faults)
}

func fromFile(path string) origin {
	return origin{path, func() (*conf.Config, conf.Faults) { return conf.Load(path) }}
}

// originFlags adds the flags that name a configuration. Call the result once they are parsed.
func (p *Program) originFlags(flags *flag.FlagSet) func() origin {
	source := p.sourceFlags(flags)
	flags.Func("c", "`FILE` is the configuration: TOML, or Spring's YAML, .properties or JSON. Repeat it for several, later over earlier (default sluice.toml)",
		func(file string) error {
			source.Files = append(source.Files, file)
			return nil
		})
	return func() origin {
		if len(source.Files) == 0 {
			source.Files = []string{"sluice.toml"}
		}
		return origin{source.Files[0], source.Load}
	}
}

// sourceFlags adds the flags that say how Spring's files are read.
func (p *Program) sourceFlags(flags *flag.FlagSet) *spring.Source {
	filters, predicates := p.Vocabulary.Filters, p.Vocabulary.Predicates
	source := &spring.Source{Knows: func(name string) bool { return filters[name] != nil || predicates[name] != nil }}
	flags.Func("profile", "`NAMES` are the active Spring profiles, with commas", func(names string) error {
		source.Profiles = append(source.Profiles, strings.FieldsFunc(names, func(r rune) bool { return r == ',' || r == ' ' })...)
		return nil
	})
	flags.Func("from", "`KIND` of Spring's files, gateway or zuul; by default their keys tell", func(kind string) error {
		switch strings.ToLower(kind) {
		case "zuul":
			source.From = "zuul"
		case "gateway", "spring", "spring-gateway":
			source.From = "gateway"
		default:
			return errors.New("expected gateway or zuul")
		}
		return nil
	})
	return source
}
