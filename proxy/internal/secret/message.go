package secret

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sluice/conf"
)

// embeddedCredentials finds them where a missing comma or = has put them into a name.
var embeddedCredentials = regexp.MustCompile(`\b(Basic|Bearer) [\w.~+/=-]{6,}`)

// Faults returns a configuration's faults without the secrets that they quote. Config may be nil.
func Faults(faults conf.Faults, config *conf.Config) conf.Faults {
	if len(faults) == 0 {
		return faults
	}
	// By line, so that many faults in a large file do not each go through all of it.
	specs := map[conf.Place][]conf.Spec{}
	var note func(lists ...[]conf.Spec)
	note = func(lists ...[]conf.Spec) {
		for _, spec := range slices.Concat(lists...) {
			specs[spec.Place] = append(specs[spec.Place], spec)
			note(spec.When, spec.Unless)
		}
	}
	if config != nil {
		note(config.GlobalFilters, config.DefaultFilters, config.Discovery.Locator.Predicates, config.Discovery.Locator.Filters)
		for i := range config.Routes {
			note(config.Routes[i].Predicates, config.Routes[i].Filters)
		}
	}
	masked := slices.Clone(faults)
	for i, fault := range masked {
		masked[i].Message = Message(fault.Message, specs[fault.Place])
	}
	return masked
}

// Message masks the secrets of these specs in a message that may quote them.
func Message(message string, specs ...[]conf.Spec) string {
	const shortest = 6 // a shorter one counts only in quotes, or it would match parts of words
	for _, spec := range slices.Concat(specs...) {
		for i, arg := range spec.Args {
			if !strings.Contains(message, arg.Value) && !strings.Contains(message, strconv.Quote(arg.Value)) {
				continue
			}
			shown := argument(spec, i)
			if shown == arg.Value {
				continue
			}
			if message = strings.ReplaceAll(message, strconv.Quote(arg.Value), strconv.Quote(shown)); len(arg.Value) >= shortest {
				message = strings.ReplaceAll(message, arg.Value, shown)
			}
		}
		message = Message(message, spec.When, spec.Unless)
	}
	return Text(embeddedCredentials.ReplaceAllString(message, "$1 "+Mask))
}
