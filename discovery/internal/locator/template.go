package locator

import (
	"regexp"
	"slices"
	"strings"

	"sluice/conf"
)

// names are what the templates can ask for. Only in a regex does any of their characters have a meaning.
type names struct{ service, path string }

func (n names) depth() int { return strings.Count(n.path, "/") }

// syntax is what an argument is written in.
type syntax uint8

const (
	asText    syntax = iota
	asRegex          // all of it
	asPattern        // a regex only inside {name:regex}
)

// regexPosition says which argument of a short form is a regex.
var regexPosition = map[string]int{
	"Cookie": 1, "Header": 1, "Query": 1,
	"RewritePath": 0, "RewriteResponseHeader": 1, "RewriteLocationResponseHeader": 3,
}

func syntaxOf(spec string, position int, key string) syntax {
	regexAt, hasRegex := regexPosition[spec]
	positional := key == "" || strings.HasPrefix(key, "_genkey_")
	switch key = strings.ToLower(key); {
	case spec == "Path" || spec == "Host":
		return asPattern
	case strings.Contains(key, "regex"), hasRegex && (key == "protocols" || (positional && position == regexAt)):
		return asRegex
	}
	return asText
}

func (n names) fillSpecs(templates []conf.Spec) []conf.Spec {
	specs := slices.Clone(templates)
	for i := range specs {
		spec := &specs[i]
		spec.Args, spec.When, spec.Unless = slices.Clone(spec.Args), n.fillSpecs(spec.When), n.fillSpecs(spec.Unless)
		for j, arg := range spec.Args {
			spec.Args[j].Value = n.fill(arg.Value, syntaxOf(spec.Name, j, arg.Key))
		}
	}
	return specs
}

// placeholder also takes ${path} and Spring's $\{path}, which are a regex's groups and stay.
var placeholder = regexp.MustCompile(`(\$\\?)?\{(service|SERVICE|path)\}`)

func (n names) fill(template string, in syntax) string {
	var out strings.Builder
	done := 0
	for _, span := range placeholder.FindAllStringSubmatchIndex(template, -1) {
		if span[2] >= 0 {
			continue
		}
		text := n.service
		switch template[span[4]:span[5]] {
		case "SERVICE":
			text = strings.ToUpper(text)
		case "path":
			text = n.path
		}
		before := template[:span[0]]
		if in == asRegex || (in == asPattern && strings.Count(before, "{") > strings.Count(before, "}")) {
			text = regexp.QuoteMeta(text)
		}
		out.WriteString(before[done:] + text)
		done = span[1]
	}
	return out.String() + template[done:]
}
