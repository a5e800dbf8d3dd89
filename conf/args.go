package conf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Args hands a factory its arguments, typed and checked.
//
// Each call takes the argument of that name, however it is spelled (maxSize, max-size, max_size),
// or else the next one of the short form: the order of the calls is the order of the short form.
// A bad argument is recorded as a fault and read as a harmless value, so a factory need not check.
type Args struct {
	spec   Spec
	used   []bool
	asked  []string
	lines  map[string]int
	faults Faults
}

// NewArgs starts reading a spec's arguments.
func NewArgs(spec Spec) *Args { return &Args{spec: spec, used: make([]bool, len(spec.Args))} }

// Finish returns the faults, with one for each argument that nobody asked for.
func (a *Args) Finish() Faults {
	for i, arg := range a.spec.Args {
		at := a.placeOf(arg.Line)
		switch {
		case strings.HasPrefix(arg.Value, "#{") && strings.HasSuffix(arg.Value, "}"):
			a.faults.Addf(at, "%s: %s is SpEL, which is never evaluated; write the value itself", a.spec.Name, arg.Value)
		case a.used[i]:
		case len(a.asked) == 0:
			a.faults.Addf(at, "%s takes no arguments", a.spec.Name)
		case arg.positional():
			a.faults.Addf(at, "%s: surplus argument %q; it takes %s. For a value with a comma, write { name = %[1]q, args = { ... } }",
				a.spec.Name, arg.Value, strings.Join(a.asked, ", "))
		case slices.ContainsFunc(a.asked, arg.named):
			a.faults.Addf(at, "%s: %s takes one value", a.spec.Name, arg.Key)
		default:
			a.faults.Addf(at, "%s: unknown argument %q; %s", a.spec.Name, arg.Key, Suggest(arg.Key, a.asked))
		}
	}
	return a.faults
}

// Failf records a fault in the named argument, unless it has one already.
func (a *Args) Failf(name, format string, args ...any) {
	prefix := a.spec.Name + ": " + name + ": "
	if name == "" {
		prefix = a.spec.Name + ": "
	}
	if !slices.ContainsFunc(a.faults, func(f Fault) bool { return name != "" && strings.HasPrefix(f.Message, prefix) }) {
		a.faults.Addf(a.placeOf(a.lines[name]), "%s%s", prefix, fmt.Sprintf(format, args...))
	}
}

func (a *Args) placeOf(line int) Place {
	return Place{a.spec.Place.File, cmp.Or(line, a.spec.Place.Line)}
}

func (arg Arg) positional() bool { return arg.Key == "" || strings.HasPrefix(arg.Key, "_genkey_") }

func (arg Arg) named(name string) bool { return arg.Key != "" && relaxed(arg.Key) == relaxed(name) }

// inList is true of name, its singular, and name.0 or name[0].
func (arg Arg) inList(name string) bool {
	arg.Key = strings.TrimRight(arg.Key, ".[]0123456789")
	return arg.named(name) || arg.named(strings.TrimSuffix(name, "s"))
}

// next takes the first unused argument that fits.
func (a *Args) next(name string, fits func(Arg) bool) (Arg, bool) {
	for i, arg := range a.spec.Args {
		if a.used[i] || !fits(arg) {
			continue
		}
		a.used[i] = true
		if arg.Line != a.spec.Place.Line {
			if a.lines == nil {
				a.lines = map[string]int{}
			}
			a.lines[name] = arg.Line
		}
		return arg, true
	}
	return Arg{}, false
}

// Lookup returns an argument and whether it was given.
func (a *Args) Lookup(name string) (string, bool) {
	a.asked = append(a.asked, name)
	arg, ok := a.next(name, func(arg Arg) bool { return arg.named(name) })
	if !ok {
		arg, ok = a.next(name, Arg.positional)
	}
	return arg.Value, ok
}

// Emptied reports whether the argument that Lookup would return next is a ${variable} that expanded
// to nothing. A check with such an argument must not take it for one that was left out.
func (a *Args) Emptied(name string) bool {
	for _, fits := range []func(Arg) bool{func(arg Arg) bool { return arg.named(name) }, Arg.positional} {
		for i, arg := range a.spec.Args {
			if !a.used[i] && fits(arg) {
				return arg.emptied()
			}
		}
	}
	return false
}

func (arg Arg) emptied() bool { return arg.expanded && arg.Value == "" }

// String returns an argument that must be given, and not empty.
func (a *Args) String(name string) string {
	text, _ := a.Lookup(name)
	if text == "" {
		a.Failf(name, "this argument is missing or empty")
	}
	return text
}

// StringOr returns an optional argument.
func (a *Args) StringOr(name, fallback string) string {
	text, _ := a.Lookup(name)
	return cmp.Or(text, fallback)
}

// Flag returns a true or false that the short form puts after a list. Call it before List.
func (a *Args) Flag(name string, fallback bool) bool {
	last := len(a.spec.Args) - 1
	if slices.ContainsFunc(a.spec.Args, func(arg Arg) bool { return arg.named(name) }) {
		return a.Bool(name, fallback)
	}
	a.asked = append(a.asked, name)
	if last >= 0 && a.spec.Args[last].positional() {
		if flag, ok := parseBool(a.spec.Args[last].Value); ok {
			a.used[last] = true
			return flag
		}
	}
	return fallback
}

// List returns a list of at least one item: the named list, and the rest of the short form.
func (a *Args) List(name string) []string { return a.list(name, false) }

// Words is List for items that cannot hold a comma, so that one string may give several.
func (a *Args) Words(name string) []string { return a.list(name, true) }

func (a *Args) list(name string, split bool) []string {
	items := a.collect(name, func(arg Arg) bool { return arg.positional() || arg.inList(name) }, split)
	if len(items) == 0 {
		a.Failf(name, "give at least one")
	}
	return items
}

// Names returns an optional named list of words, which may also be one string with commas.
func (a *Args) Names(name string) []string {
	return a.collect(name, func(arg Arg) bool { return arg.inList(name) }, true)
}

func (a *Args) collect(name string, fits func(Arg) bool, split bool) (items []string) {
	a.asked = append(a.asked, name)
	for i, arg := range a.spec.Args {
		if a.used[i] || !fits(arg) {
			continue
		}
		a.used[i] = true
		if !split && !arg.expanded {
			items = append(items, arg.Value)
			continue
		}
		for _, piece := range splitList(arg.Value) {
			if piece = strings.TrimSpace(piece); piece != "" {
				items = append(items, piece)
			}
		}
	}
	return items
}

// splitList cuts at commas, but not at those in brackets, as in https://*.example.org:[80,81].
func splitList(text string) []string {
	inBrackets := false
	return strings.FieldsFunc(text, func(r rune) bool {
		inBrackets = r == '[' || (inBrackets && r != ']')
		return r == ',' && !inBrackets
	})
}

// TrimPrefix lets keys start with a prefix, as weight.group does. Call it first.
func (a *Args) TrimPrefix(prefix string) {
	a.spec.Args = slices.Clone(a.spec.Args)
	for i := range a.spec.Args {
		a.spec.Args[i].Key = strings.TrimPrefix(a.spec.Args[i].Key, prefix)
	}
}

// Table returns the arguments whose keys start with name and a dot, without that.
func (a *Args) Table(name string) []Arg {
	a.asked = append(a.asked, name)
	return a.Rest(name + ".")
}

// Rest returns all that are left and whose keys start with the prefix, without it. Those of the
// short form have an empty key.
func (a *Args) Rest(prefix string) (rest []Arg) {
	for i, arg := range a.spec.Args {
		if arg.positional() {
			arg.Key = ""
		}
		if key, found := strings.CutPrefix(arg.Key, prefix); found && !a.used[i] {
			a.used[i], arg.Key = true, key
			rest = append(rest, arg)
		}
	}
	return rest
}
