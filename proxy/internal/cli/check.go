package cli

import (
	"flag"
	"fmt"

	"sluice/conf"
	"sluice/proxy/internal/explain"
	"sluice/proxy/internal/merge"
)

func (p *Program) checkCommand(flags *flag.FlagSet) action {
	from := p.originFlags(flags)
	return withoutArguments(func() error { return p.check(from()) })
}

func (p *Program) check(from origin) error {
	loaded, err := p.compile(from.load())
	if loaded.config != nil {
		p.warn(loaded.config.Warnings)
	}
	if err == nil {
		p.warn(loaded.table.Shadows(explain.HoldsSecret))
		p.warn(merge.Bypasses(loaded.config, loaded.table))
		p.warn(merge.SelfRoutes(loaded.config))
		err = loaded.failedTests().Err()
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(p.Stdout, "%s: ok, routes: %d\n", from.path, len(loaded.table.Routes))
	return err
}

func (p *Program) warn(warnings conf.Faults) {
	for _, warning := range warnings {
		fmt.Fprintf(p.Stderr, "%s: warning: %s\n", warning.Place, warning.Message)
	}
}
