package cli

import (
	"flag"
	"fmt"
)

func (p *Program) checkCommand(flags *flag.FlagSet) action {
	from := originFlags(flags)
	return withoutArguments(func() error { return p.check(from()) })
}

func (p *Program) check(from origin) error {
	loaded, err := p.compile(from.load())
	if loaded.config != nil {
		for _, warning := range loaded.config.Warnings {
			fmt.Fprintf(p.Stderr, "%s: warning: %s\n", warning.Place, warning.Message)
		}
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(p.Stdout, "%s: ok, routes: %d\n", from.path, len(loaded.table.Routes))
	return err
}
