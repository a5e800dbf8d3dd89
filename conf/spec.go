package conf

import (
	"math"
	"slices"
	"strings"
	"time"

	"sluice/conf/internal/placeholder"
	"sluice/conf/internal/tomltree"
)

// maxSpecs is the most predicates or filters in one list.
const maxSpecs = 256

// Spec names a predicate or a filter and gives its arguments.
type Spec struct {
	Name  string
	Args  []Arg
	Place Place

	// Order places a filter in its chain, if it is not nil.
	Order *int
	// A filter runs if all of When hold, and not all of Unless.
	When, Unless []Spec

	files *namedFiles // nil unless it was written in a file
}

// Specs reads short forms, such as "StripPrefix=1". It expands no placeholders.
func Specs(shortForms ...string) []Spec {
	specs := make([]Spec, len(shortForms))
	for i, text := range shortForms {
		specs[i].readShortForm(text)
	}
	return specs
}

// Arg is one argument. The items of a list are several, with the same key.
type Arg struct {
	Key   string // empty for an argument that is known by its position
	Value string
	Line  int

	expanded bool // the value stands for a whole list, as one from the environment does
}

func (v value) predicates() []Spec {
	specs := v.specs(func(*Spec, func(string) value) {})
	for _, spec := range specs {
		v.config.warnOfUnusedPredicate(spec)
		if (spec.Name == "Header" || spec.Name == "Query") && slices.ContainsFunc(spec.Args, Arg.emptied) {
			v.config.Warnings.Addf(spec.Place, "%s: a variable leaves the regex empty, so no value matches; set the variable, or leave the regex out to take any value", spec.Name)
		}
	}
	return specs
}

func (v value) filters() []Spec {
	return v.specs(func(spec *Spec, key func(string) value) {
		if order := new(int); key("order").int(order, math.MinInt32, math.MaxInt32) {
			spec.Order = order
		}
		spec.When, spec.Unless = key("when").predicates(), key("unless").predicates()
	})
}

// specs reads a list in short and full forms. More reads further keys of the full form.
func (v value) specs(more func(*Spec, func(string) value)) []Spec {
	items := v.items()
	if len(items) > maxSpecs {
		v.failf("there are more than %d entries", maxSpecs)
		return nil
	}
	specs := make([]Spec, 0, len(items))
	for _, item := range items {
		spec := Spec{Place: item.place(), files: v.namedFiles()}
		if short, ok := item.node.Value.(string); ok {
			spec.readShortForm(short)
		} else if item.node.Kind == tomltree.Table {
			item.table(func(key func(string) value) {
				spec.readFullForm(item, key("name"), key("args"))
				more(&spec, key)
			})
		} else {
			item.mismatch(`"Name=arguments" or { name = "Name", args = { ... } }`)
		}
		if spec.Name != "" && item.check(spec.expandArgs()) {
			specs = append(specs, spec)
		}
	}
	return specs
}

// readShortForm splits Name=a,b as Spring does: at every comma, dropping empty pieces. A comma
// inside a placeholder belongs to the placeholder.
func (s *Spec) readShortForm(text string) {
	name, rest, _ := strings.Cut(text, "=")
	if s.Name = strings.TrimSpace(name); s.Name == "" {
		s.Name = `""`
	}
	start := 0
	for i := 0; i <= len(rest); i++ {
		if strings.HasPrefix(rest[i:], "${") {
			if end := placeholder.ClosingBrace(rest[i+2:]); end >= 0 {
				i += 2 + end
			} else {
				i = len(rest) - 1
			}
		} else if i == len(rest) || rest[i] == ',' {
			if piece := strings.TrimSpace(rest[start:i]); piece != "" {
				s.Args = append(s.Args, Arg{Value: piece, Line: s.Place.Line})
			}
			start = i + 1
		}
	}
}

func (s *Spec) readFullForm(item, name, args value) {
	if !name.present() || (name.string(&s.Name) && s.Name == "") {
		item.failf(`this entry needs a name, as in { name = "StripPrefix", args = { parts = 1 } }`)
	}
	if args.present() {
		s.flatten(args, "")
	}
}

// flatten adds arguments in written order. Nested tables become dotted keys.
func (s *Spec) flatten(v value, key string) {
	switch v.node.Kind {
	case tomltree.Table:
		for _, entry := range v.entries() {
			s.flatten(entry, strings.TrimPrefix(key+"."+entry.node.Key, "."))
		}
	case tomltree.Array:
		if len(v.node.Children) == 0 && key != "" { // an empty list is not an absent one
			s.Args = append(s.Args, Arg{Key: key, Line: v.node.Line, expanded: true})
		}
		for _, item := range v.items() {
			s.flatten(item, key)
		}
	case tomltree.Scalar:
		var text string
		switch scalar := v.node.Value.(type) {
		case string:
			text = scalar
		case time.Time:
			if text = scalar.Format(time.RFC3339Nano); strings.HasSuffix(scalar.Location().String(), "-local") {
				text = scalar.Format("2006-01-02T15:04:05") // written without an offset, and it must not gain this machine's
			}
		default:
			text, _ = v.scalar("")
		}
		s.Args = append(s.Args, Arg{Key: key, Value: text, Line: v.node.Line})
	}
}

func (s *Spec) expandArgs() error {
	var groups []string
	for _, arg := range s.Args {
		groups = append(groups, groupsIn(arg.Value)...)
	}
	for i := range s.Args {
		arg := &s.Args[i]
		expanded, err := expand(arg.Value, groups)
		if err != nil {
			return err
		}
		arg.Value, arg.expanded = expanded, arg.expanded || expanded != arg.Value
	}
	return nil
}
