package chain

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"

	"sluice/chain/escape"
	"sluice/conf"
)

// Destination is where a template's text goes, which decides how it is escaped.
type Destination uint8

// The destinations.
const (
	// ToHeader leaves the text alone; a Header escapes what it must.
	ToHeader Destination = iota
	// ToPath takes the template's own text as unescaped, so a % is a percent sign.
	ToPath
	// ToRawPath takes the template's own text as escaped already.
	ToRawPath
	// ToParam escapes for the value of a query parameter.
	ToParam
	// ToQuery takes the template's own text as a whole query, escaped already.
	ToQuery
)

// Template is text with {variables}. Braces around anything but a name are text.
type Template struct {
	to    Destination
	texts [][]byte // one more than names
	names []string
}

var placeholder = regexp.MustCompile(`\{([\pL_][\pL\pN_-]*)\}`)

// Template prepares text that came from the named argument.
func (s *Setup) Template(arg, text string, to Destination) *Template {
	t := &Template{to: to}
	done := 0
	for _, span := range placeholder.FindAllStringSubmatchIndex(text, -1) {
		name := text[span[2]:span[3]]
		if s.RouteID != "" && !slices.Contains(s.Variables, name) {
			hint := "capture it in a Path or Host pattern"
			if len(s.Variables) > 0 {
				hint = conf.Suggest(name, s.Variables)
			}
			s.Failf(arg, "route %q has no variable {%s}; %s", s.RouteID, name, hint)
		}
		t.texts, t.names = append(t.texts, to.literal(text[done:span[0]])), append(t.names, name)
		done = span[1]
	}
	t.texts = append(t.texts, to.literal(text[done:]))
	return t
}

func (to Destination) literal(text string) []byte {
	switch to {
	case ToPath:
		return escape.Path(nil, []byte(text))
	case ToRawPath:
		return escape.RawPath(nil, []byte(text))
	case ToParam:
		return escape.Param(nil, []byte(text))
	case ToQuery:
		return escape.RawQuery(nil, []byte(text))
	default:
		return []byte(text)
	}
}

// Expand returns the text with the exchange's variables filled in. It uses the exchange's Scratch.
func (t *Template) Expand(x *Exchange) ([]byte, error) {
	if len(t.names) == 0 {
		return t.texts[0], nil
	}
	out := x.Scratch()
	for i, name := range t.names {
		out = append(out, t.texts[i]...)
		switch v := x.variable(name); {
		case v == nil:
			return nil, fmt.Errorf("the pattern that matched does not capture {%s}", name)
		case t.to == ToHeader:
			out = append(out, v.value...)
		case t.to == ToParam, t.to == ToQuery:
			out = escape.Param(out, v.value)
		case len(v.raw) > 0:
			if v.raw[0] == '/' { // a {*rest} brings its own slash
				out = bytes.TrimSuffix(out, []byte("/"))
			}
			out = append(out, v.raw...)
		default:
			out = escape.Segment(out, v.value)
		}
	}
	return x.Keep(append(out, t.texts[len(t.names)]...)), nil
}
