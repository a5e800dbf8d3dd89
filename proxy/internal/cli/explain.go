package cli

import (
	"errors"
	"flag"

	"sluice/proxy/internal/admin"
)

func (p *Program) explainCommand(*flag.FlagSet) action {
	return func([]string) error { return errors.ErrUnsupported }
}

func (proc *process) explainMounts() []admin.Mount { return nil }
