package cli

import (
	"flag"

	"sluice/conf"
)

// origin is where a configuration comes from.
type origin struct {
	path string // empty if there is no file to watch
	load func() (*conf.Config, conf.Faults)
}

func fromFile(path string) origin {
	return origin{path, func() (*conf.Config, conf.Faults) { return conf.Load(path) }}
}

// originFlags adds the flags that name a configuration. Call the result once they are parsed.
func originFlags(flags *flag.FlagSet) func() origin {
	path := flags.String("c", "sluice.toml", "`FILE` is the configuration")
	return func() origin { return fromFile(*path) }
}
