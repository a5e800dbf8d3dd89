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
	config                   string // the help for -c, if it takes one
	defaultConfig            string
	run                      func(p *Program, path string) error
}

var commands = []command{
	{"run", "[-c FILE]", "Serve. Saving the file or SIGHUP reloads it; SIGTERM drains and ends.", "the configuration", "sluice.toml", (*Program).run},
	{"check", "[-c FILE]", "Report every fault in a configuration, and exit with 1 if there is one.", "the configuration", "sluice.toml", (*Program).check},
	{"demo", "[-c FILE]", "Serve the example configuration and two sample upstreams, on loopback.", "a file to serve in place of the built-in example", "", (*Program).demo},
	{"version", "", "Print the version.", "", "", (*Program).version},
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
		fmt.Fprintf(w, "  sluice %-17s %s\n", c.name+" "+c.arguments, c.summary)
	}
	fmt.Fprint(w, "\n\"sluice help COMMAND\" gives a command's flags.\n")
}

func (p *Program) execute(c command, args []string) int {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	var path string
	if c.config != "" {
		flags.StringVar(&path, "c", c.defaultConfig, "`FILE` is "+c.config)
	}
	err := flags.Parse(args)
	if err == nil && flags.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	if err != nil {
		out, code := p.Stdout, exitOK
		if !errors.Is(err, flag.ErrHelp) {
			out, code = p.Stderr, exitUsage
			fmt.Fprintf(out, "sluice %s: %v\n", c.name, err)
		}
		fmt.Fprintf(out, "Usage: sluice %s %s\n%s\n", c.name, c.arguments, c.summary)
		flags.SetOutput(out)
		flags.PrintDefaults()
		return code
	}
	if err := c.run(p, path); err != nil {
		if _, placed := errors.AsType[conf.Faults](err); !placed {
			fmt.Fprint(p.Stderr, "sluice: ")
		}
		fmt.Fprintln(p.Stderr, err)
		return exitFailed
	}
	return exitOK
}

func (p *Program) logger() *slog.Logger {
	log := slog.New(slog.NewTextHandler(p.Stderr, nil))
	slog.SetDefault(log) // for filters
	return log
}

func (p *Program) version(string) error {
	name := version
	if info, ok := debug.ReadBuildInfo(); name == "" && ok {
		name = info.Main.Version
	}
	_, err := fmt.Fprintf(p.Stdout, "sluice %s %s %s/%s\n", name, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}

func (p *Program) check(path string) error {
	loaded, err := p.compile(conf.Load(path))
	if loaded.config != nil {
		for _, warning := range loaded.config.Warnings {
			fmt.Fprintf(p.Stderr, "%s: warning: %s\n", warning.Place, warning.Message)
		}
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(p.Stdout, "%s: ok, routes: %d\n", path, len(loaded.table.Routes))
	return err
}
