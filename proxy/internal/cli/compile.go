package cli

import (
	"maps"
	"path/filepath"
	"slices"

	"sluice/conf"
	"sluice/discovery/registry"
	"sluice/proxy/internal/secret"
	"sluice/router"
)

// compiled is a configuration that is ready to serve.
type compiled struct {
	config     *conf.Config
	vocabulary router.Vocabulary // with its scripts
	table      *router.Table
	// staleScripts are the faults of scripts whose last good version is in use.
	staleScripts conf.Faults
}

// compile takes what conf has read, and adds the faults in its scripts, predicates and filters to
// those in the file.
func (p *Program) compile(config *conf.Config, faults conf.Faults) (compiled, error) {
	if config == nil {
		return compiled{}, secret.Faults(faults, nil).Err()
	}
	scripts := p.scripts.Load(config.Lua)
	config.Files = append(config.Files, scripts.Files...)
	c := compiled{config: config, vocabulary: p.Vocabulary, staleScripts: scripts.Stale}
	c.vocabulary.Filters = maps.Clone(p.Vocabulary.Filters)
	for name, factory := range scripts.Filters {
		if c.vocabulary.Filters[name] != nil {
			config.Warnings.Addf(conf.Place{File: filepath.Join(config.Lua.Dir, name+".lua")}, "this script takes the place of the program's filter %s; rename the file to use that one", name)
		}
		c.vocabulary.Filters[name] = factory
	}
	for name, factory := range c.vocabulary.Filters {
		c.vocabulary.Filters[name] = secret.Declaring(name, factory)
	}
	var more conf.Faults
	c.table, more = router.Compile(config, c.vocabulary)
	for _, sample := range registry.SampleRoutes(config) {
		_, inTemplates := c.table.CompileRoute(&sample)
		more = append(more, inTemplates...)
	}
	if len(more) == 0 {
		config.Warnings = append(config.Warnings, filterWarnings(config, c.table)...)
	}
	config.Warnings = secret.Faults(config.Warnings, config)
	return c, secret.Faults(slices.Concat(faults, scripts.Faults, more), config).Err()
}
