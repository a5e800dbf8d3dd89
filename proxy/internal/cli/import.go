package cli

import (
	"errors"
	"flag"
	"fmt"

	"sluice/conf"
)

func (p *Program) importCommand(flags *flag.FlagSet) action {
	source := p.sourceFlags(flags)
	return func(files []string) error {
		if source.Files = files; len(files) == 0 {
			return usageError{errors.New("name at least one file")}
		}
		toml, report, err := source.Import(func(config *conf.Config) conf.Faults {
			_, err := p.compile(config, nil)
			faults, _ := errors.AsType[conf.Faults](err)
			return faults
		})
		if err != nil {
			return err
		}
		_, err = fmt.Fprint(p.Stdout, toml)
		fmt.Fprint(p.Stderr, report)
		return err
	}
}
