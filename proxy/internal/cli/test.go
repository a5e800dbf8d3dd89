package cli

import (
	"errors"
	"flag"

	"sluice/conf"
)

func (p *Program) testCommand(*flag.FlagSet) action {
	return func([]string) error { return errors.ErrUnsupported }
}

func (c compiled) failedTests() conf.Faults { return nil }
