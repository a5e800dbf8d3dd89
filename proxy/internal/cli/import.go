package cli

import (
	"errors"
	"flag"
)

func (p *Program) importCommand(*flag.FlagSet) action {
	return func([]string) error { return errors.ErrUnsupported }
}
