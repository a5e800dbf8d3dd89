// Package spring reads the files of Spring Cloud Gateway and Zuul. One translation serves both to
// run them and to print them as TOML. docs/migration.md describes it.
package spring

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/conf/internal/placeholder"
	"sluice/conf/internal/tomltree"
	"sluice/conf/spring/internal/boot"
	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
	"sluice/conf/spring/internal/translate"
)

// Source names a configuration.
type Source struct {
	// Files are read later over earlier; there is at least one. Those that are not YAML, .properties
	// or JSON are Sluice's own TOML, and are laid over the translation of the others.
	Files []string
	// Profiles, if there are any, replace those that the files and the environment activate.
	Profiles []string
	// From is "gateway" or "zuul", or empty to go by the keys.
	From string
	// Knows tells whether the program has a filter or a predicate of that name.
	Knows func(name string) bool
}

// document is a source's files as one.
type document struct {
	root   *tomltree.Node // nil if a file could not be read
	report *report.Report
	faults conf.Faults
	files  []string
	empty  bool
}

// Load returns what conf.Load would for the TOML that Import prints, with each place in the source's
// own files. The warnings hold the report, less what was simply translated.
func (s Source) Load() (*conf.Config, conf.Faults) {
	d := s.read()
	if d.root == nil {
		config, _ := conf.Decode(s.Files[0], new(tomltree.Node))
		config.Files, config.Empty = d.files, false // so that mending any of them is noticed
		return config, d.faults
	}
	config, faults := conf.Decode(s.Files[0], d.root)
	config.Files, config.Empty = append(config.Files, d.files...), d.empty
	config.Warnings = slices.Concat(d.report.Of(report.Differs), d.report.Of(report.NotApplied), config.Warnings)
	return config, faults
}

// Import returns the source as TOML, and the report. Check finds the faults of the result, which
// the report lists. There is an error only if a file cannot be read.
func (s Source) Import(check func(*conf.Config) conf.Faults) (toml, remarks string, err error) {
	d := s.read()
	if d.root == nil {
		return "", "", d.faults.Err()
	}
	config, faults := conf.Decode(s.Files[0], d.root)
	for _, fault := range append(faults, check(config)...) {
		kind := report.Unresolved
		if strings.Contains(fault.Message, placeholder.NotSet) { // the TOML may be for another machine
			kind = report.Needed
		}
		d.report.Addf(kind, fault.Place, "%s", fault.Message)
	}
	for _, warning := range config.Warnings {
		d.report.Addf(report.Differs, warning.Place, "%s", warning.Message)
	}
	names := make([]string, len(s.Files))
	for i, file := range s.Files {
		names[i] = fmt.Sprintf("%q", filepath.Base(file))
	}
	header := "# Imported from " + strings.Join(names, ", ") + ". Filters and routes in Java code are not in it.\n"
	for _, remark := range d.report.Of(report.Fixed) {
		property, _, _ := strings.Cut(remark.Message, ": ")
		header += "# " + property + " had a placeholder, and is fixed at the value that it had then.\n"
	}
	header += "\n"
	if d.root.Get("unresolved") != nil {
		header += "# Sluice refuses this file until each of these is dealt with, and its line removed.\n"
	}
	return header + tomltree.Format(d.root, "routes", "cors", "tests"), d.report.String(), nil
}

func (s Source) read() document {
	d := document{report: new(report.Report), files: slices.Clone(s.Files)}
	var springs []string
	var overlays []*tomltree.Node
	for _, file := range s.Files {
		if props.Formats[strings.ToLower(filepath.Ext(file))] != nil {
			springs = append(springs, file)
		} else if overlay := d.readTOML(file); overlay != nil {
			overlays = append(overlays, overlay)
		}
	}
	root := &tomltree.Node{Kind: tomltree.Table}
	if len(springs) > 0 {
		p := boot.Load(springs, s.Profiles)
		d.report, d.faults, d.files, d.empty = &p.Report, append(d.faults, p.Faults...), append(d.files, p.Files...), d.empty || p.Empty
		if len(d.faults) == 0 {
			root = translate.Translate(p, s.surroundings(overlays))
		}
	} else if len(s.Profiles) > 0 || s.From != "" {
		d.report.Addf(report.NotApplied, conf.Place{File: s.Files[0]}, "--profile and --from are for Spring's files, and none is named")
	}
	if len(d.faults) == 0 {
		for _, overlay := range overlays {
			root.Overlay(overlay)
		}
		d.root = root
	}
	return d
}

func (d *document) readTOML(file string) *tomltree.Node {
	text, fault := conf.ReadText(file)
	if fault != nil {
		d.faults = append(d.faults, *fault)
		return nil
	}
	root, err := tomltree.Parse(text)
	if err != nil {
		d.faults.Addf(conf.Place{File: file, Line: err.Line}, "%s", err.Message)
		return nil
	}
	root.SetFile(file)
	d.empty = d.empty || len(root.Children) == 0
	return root
}

// surroundings adds the Lua filters and the routes that the TOML files bring.
func (s Source) surroundings(overlays []*tomltree.Node) translate.Surroundings {
	around := translate.Surroundings{From: s.From}
	scripts := ""
	for _, overlay := range overlays {
		config, _ := conf.Decode(overlay.File, overlay) // its faults show once it is merged
		scripts = cmp.Or(config.Lua.Dir, scripts)
		for _, route := range config.Routes {
			for _, predicate := range route.Predicates {
				for _, arg := range predicate.Args {
					if predicate.Name == "Path" {
						around.Patterns = append(around.Patterns, arg.Value)
					}
				}
			}
		}
	}
	around.Knows = func(name string) bool {
		if known := s.Knows != nil && s.Knows(name); known || scripts == "" {
			return known
		}
		_, err := os.Stat(filepath.Join(scripts, name+".lua"))
		return err == nil
	}
	return around
}
