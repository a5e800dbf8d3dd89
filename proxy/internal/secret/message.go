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

// Message masks the secrets of these specs in a message that may quote them, and what looks like a
// secret in any case.
func Message(message string, specs ...[]conf.Spec) string {
	for _, spec := range slices.Concat(specs...) {
		message = maskSpec(message, spec)
	}
	return Text(maskQuoted(embeddedCredentials.ReplaceAllString(message, "$1 "+Mask)))
}

func maskSpec(message string, spec conf.Spec) string {
	for i, arg := range spec.Args {
		quoted := strings.Contains(message, arg.Value) || strings.Contains(message, strconv.Quote(arg.Value))
		if quoted || strings.Contains(arg.Value, "{") {
			message = maskValue(message, arg.Value, argument(spec, i))
		}
	}
	message = maskJoined(message, spec)
	for _, condition := range slices.Concat(spec.When, spec.Unless) {
		message = maskSpec(message, condition)
	}
	return message
}

// variable finds the part of a secret that a filter has taken for a {variable}.
var variable = regexp.MustCompile(`\{[^{}]+\}`)

func maskValue(message, value, shown string) string {
	const shortest = 6 // a shorter one counts only in quotes, or it would match parts of words
	if shown == value {
		return message
	}
	message = strings.ReplaceAll(message, strconv.Quote(value), strconv.Quote(shown))
	if len(value) >= shortest {
		message = strings.ReplaceAll(message, value, shown)
	}
	for _, part := range variable.FindAllString(value, -1) {
		if !strings.Contains(shown, part) {
			message = strings.ReplaceAll(message, part, "{"+Mask+"}")
		}
	}
	return message
}
