package definition

import (
	"strings"

	"sluice/conf"
)

// Line writes a predicate or a filter on one line, much like its short form. It masks nothing.
func Line(spec conf.Spec) string {
	text := spec.Name
	if len(spec.Args) > 0 {
		text += "=" + ArgumentText(spec.Args, ": ")
	}
	for _, condition := range spec.When {
		text += " when " + Line(condition)
	}
	for _, condition := range spec.Unless {
		text += " unless " + Line(condition)
	}
	return text
}

// Lines has the Line of each.
func Lines(specs []conf.Spec) []string {
	lines := make([]string, len(specs))
	for i, spec := range specs {
		lines[i] = Line(spec)
	}
	return lines
}

// ArgumentText lists arguments, with the separator between a name and its value.
func ArgumentText(args []conf.Arg, separator string) string {
	texts := make([]string, len(args))
	for i, arg := range args {
		if texts[i] = arg.Value; !positional(arg) {
			texts[i] = arg.Key + separator + arg.Value
		}
	}
	return strings.Join(texts, ", ")
}

func positional(arg conf.Arg) bool {
	return arg.Key == "" || strings.HasPrefix(arg.Key, positionPrefix)
}
