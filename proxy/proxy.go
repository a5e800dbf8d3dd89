// Package proxy is Sluice as a program: listeners, forwarding, the admin listener and the command line.
package proxy

import (
	"os"

	"sluice/chain/builtin"
	"sluice/proxy/internal/cli"
	"sluice/router"
)

// Main runs the command line and exits.
func Main() {
	program := cli.Program{
		Vocabulary: router.Vocabulary{Predicates: router.Predicates(), Filters: builtin.Filters()},
		Stdout:     os.Stdout,
		Stderr:     os.Stderr,
	}
	os.Exit(program.Main(os.Args[1:]))
}
