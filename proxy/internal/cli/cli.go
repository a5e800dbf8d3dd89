// Package cli is the command line.
package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"runtime/debug"

	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/router"
)

// version is set by the linker; see the Makefile.
var version string

// Program is the command line with its vocabulary and its outputs.
type Program struct {
	Vocabulary     router.Vocabulary
	Sources        []NamedSource
	Stdout, Stderr io.Writer

	scripts builtin.Scripts
}

type command struct {
	name, arguments, summary string
	// define adds the command's flags, and returns what runs once they are parsed.
	define func(*Program, *flag.FlagSet) action
}

// action is a command at work. It gets the arguments that are not flags.
type action func(args []string) error

// usageError is a fault in the command line itself.
type usageError struct{ error }

func withoutArguments(run func() error) action {
	return func(args []string) error {
		if len(args) > 0 {
			return usageError{fmt.Errorf("unexpected argument %q", args[0])}
		}
		return run()
	}
}

var commands = []command{
	{"run", "[-c FILE]", "Serve. Saving the file or SIGHUP reloads it; SIGTERM drains; SIGUSR2 upgrades.", (*Program).runCommand},
	{"check", "[-c FILE]", "Report every fault in a configuration, and exit with 1 if there is one.", (*Program).checkCommand},
	{"import", "FILE...", "Print a Spring Cloud Gateway or Zuul configuration as TOML, with a report.", (*Program).importCommand},
	{"explain", "[-c FILE] METHOD URL", "Show which route takes a request, and what the filters do to it.", (*Program).explainCommand},
	{"test", "[-c FILE]", "Run the configuration's [[tests]], and exit with 1 if one fails.", (*Program).testCommand},
	{"demo", "[-c FILE]", "Serve the example configuration and two sample upstreams, on loopback.", (*Program).demoCommand},
	{"version", "", "Print the version.", (*Program).versionCommand},
}

// The exit codes.
const (
	exitOK = iota
	exitFailed
	exitUsage
)

// Main runs a command and returns the exit code.
func (p *Program) Main(args []string) int {
	if len(args) == 0 {
		usage(p.Stderr)
		return exitUsage
	}
	name, rest := args[0], args[1:]
	switch name {
	case "help", "-h", "-help", "--help":
		if len(rest) == 0 {
			usage(p.Stdout)
			return exitOK
		}
		name, rest = rest[0], []string{"-h"}
	case "-version", "--version":
		name = "version"
	}
	var names []string
	for _, c := range commands {
		if c.name == name {
			return p.execute(c, rest)
		}
		names = append(names, c.name)
	}
	fmt.Fprintf(p.Stderr, "sluice: unknown command %q; %s\n", name, conf.Suggest(name, names))
	return exitUsage
}

func usage(w io.Writer) {
	fmt.Fprint(w, "Sluice is an edge proxy with Spring Cloud Gateway's routes and filters.\n\nUsage:\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  sluice %-28s %s\n", c.name+" "+c.arguments, c.summary)
	}
	fmt.Fprint(w, "\n\"sluice help COMMAND\" gives a command's flags.\n")
}

func (p *Program) execute(c command, args []string) int {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	run := c.define(p, flags)
	rest, err := parseAnywhere(flags, args)
	if err == nil {
		err = run(rest)
	}
	if misuse, ok := errors.AsType[usageError](err); ok {
		out, code := p.Stdout, exitOK
		if !errors.Is(misuse.error, flag.ErrHelp) {
			out, code = p.Stderr, exitUsage
			fmt.Fprintf(out, "sluice %s: %v\n", c.name, err)
		}
		fmt.Fprintf(out, "Usage: sluice %s %s\n%s\n", c.name, c.arguments, c.summary)
		flags.SetOutput(out)
		flags.PrintDefaults()
		return code
	}
	if err != nil {
		if _, placed := errors.AsType[conf.Faults](err); !placed {
			fmt.Fprint(p.Stderr, "sluice: ")
		}
		fmt.Fprintln(p.Stderr, err)
		return exitFailed
	}
	return exitOK
}

// parseAnywhere takes flags after the other arguments too, and returns those.
func parseAnywhere(flags *flag.FlagSet, args []string) (rest []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			return nil, usageError{err}
		}
		if taken := len(args) - flags.NArg(); flags.NArg() == 0 || (taken > 0 && args[taken-1] == "--") {
			return append(rest, flags.Args()...), nil
		}
		rest, args = append(rest, flags.Arg(0)), flags.Args()[1:]
	}
}

func (p *Program) logger() *slog.Logger {
	log := slog.New(slog.NewTextHandler(p.Stderr, nil))
	slog.SetDefault(log) // for filters
	return log
}

func (p *Program) versionCommand(*flag.FlagSet) action { return withoutArguments(p.version) }

func (p *Program) version() error {
	name := version
	if info, ok := debug.ReadBuildInfo(); name == "" && ok {
		name = info.Main.Version
	}
	_, err := fmt.Fprintf(p.Stdout, "sluice %s %s %s/%s\n", name, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
