package translate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sluice/conf/internal/placeholder"
	"sluice/conf/spring/internal/boot"
	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
	"sluice/conf/spring/internal/spel"
)

// spec is a predicate or a filter.
type spec struct {
	name string
	at   key
	args []arg
}

type arg struct {
	name   string // empty in the short form
	at     key
	values []string
	isList bool
}

func short(at key, name string, values ...string) *spec {
	s := &spec{name: name, at: at}
	for _, value := range values {
		s.add("", at, value)
	}
	return s
}

func (s *spec) add(name string, at key, value string) {
	s.args = append(s.args, arg{name: name, at: at, values: []string{value}})
}

func (s *spec) addList(name string, at key, values []string) {
	s.args = append(s.args, arg{name: name, at: at, values: values, isList: true})
}

// get returns the argument that has one of the names, or nil.
func (s *spec) get(names ...string) *arg {
	for i := range s.args {
		if slices.ContainsFunc(names, func(name string) bool { return props.Relaxed(name) == props.Relaxed(s.args[i].name) }) {
			return &s.args[i]
		}
	}
	return nil
}

// take removes an argument, and returns it or nil.
func (s *spec) take(name string) *arg {
	found := s.get(name)
	if found == nil {
		return nil
	}
	taken := *found
	s.args = slices.DeleteFunc(s.args, func(a arg) bool { return a.name == taken.name })
	return &taken
}

// inherit gives an argument the value of a setting, unless it has one. That makes the spec a named one.
func (s *spec) inherit(name string, from key) {
	if !from.HasValue() && !from.IsList() {
		return
	}
	if inherited := readArg(name, from); len(inherited.values) > 0 {
		if s.nameArgs(); s.get(name) == nil {
			s.args = append(s.args, inherited)
			translated(from, "an argument of "+s.name)
		}
	}
}

func (a *arg) text() string { return strings.Join(a.values, ",") }

// wholeOrItems returns a list's items, or a value whole.
func wholeOrItems(k key) []string {
	if k.IsList() {
		return values(k)
	}
	text, _ := k.Text()
	return []string{text}
}

func readArg(name string, k key) arg {
	return arg{name: name, at: k, values: wholeOrItems(k), isList: k.IsList()}
}

// readSpec reads the short or the full form. It returns nil after a fault.
func readSpec(item key) *spec {
	if item = item.WithGroups(); item.HasValue() {
		return readShortForm(item)
	}
	s := &spec{name: item.At("name").Now(), at: item}
	if s.name == "" {
		item.Accept()
		item.Failf("expected Name=arguments, or name and args; in YAML, put an entry that holds \": \" in quotes")
		return nil
	}
	item.At("args").Text() // it may be there and empty
	names, leaves := item.At("args").Leaves()
	for i, leaf := range leaves {
		if number, generated := strings.CutPrefix(names[i], "_genkey_"); generated && number != fmt.Sprint(i) && !shapes[s.name].isList {
			leaf.Notef(report.Differs, "it counts as argument %d: as in Spring, its place decides and not its number", i+1)
		}
		if strings.HasPrefix(names[i], "_genkey_") || strings.Trim(names[i], "0123456789") == "" {
			names[i] = ""
		}
		s.args = append(s.args, readArg(names[i], leaf))
	}
	return s
}

func readShortForm(item key) *spec {
	text, _ := item.Text()
	name, rest, _ := strings.Cut(text, "=")
	if strings.Contains(name, "${") {
		name, rest, _ = strings.Cut(item.Now(), "=")
	}
	if name = strings.TrimSpace(name); name == "" {
		return nil
	}
	pieces := boot.Split(rest)
	if shape, known := shapes[name]; known && !shape.isList && len(pieces) < len(shape.short) {
		pieces = values(item.With(rest)) // one placeholder may bring several arguments
	}
	return short(item, name, pieces...)
}

// bind keeps of the arguments what Spring would bind, and reports the others.
func (s *spec) bind() {
	for _, a := range s.args {
		for i, value := range a.values {
			a.values[i] = spel.Constant(value)
		}
	}
	shape, known := shapes[s.name]
	if !known {
		return
	}
	if shape.isList { // Spring takes the values, whatever their keys
		var all []arg
		for _, a := range s.args {
			for _, value := range a.values {
				all = append(all, arg{at: a.at, values: []string{value}})
			}
		}
		s.args = all
		return
	}
	position := 0
	s.args = slices.DeleteFunc(s.args, func(a arg) bool {
		switch position++; {
		case a.name == "" && position > len(shape.short):
			s.at.Notef(report.NotApplied, "the short form of %s takes %s, so Spring drops the rest too; further arguments, or a value with a comma, need name and args",
				s.name, cmp.Or(strings.Join(shape.short, ", "), "no argument"))
		case a.name != "" && shape.spelling(a.name) == "":
			a.at.Notef(report.NotApplied, "%s has no such argument, so Spring ignores it too", s.name)
		default:
			return false
		}
		return true
	})
	for i, a := range s.args {
		s.args[i].name = shape.spelling(a.name)
	}
	if slices.ContainsFunc(s.args, func(a arg) bool { return a.name != "" }) {
		s.nameArgs()
	}
}

// nameArgs turns the short form into the full one.
func (s *spec) nameArgs() {
	for i, a := range s.args {
		if fields := shapes[s.name].short; a.name == "" && i < len(fields) {
			s.args[i].name = fields[i]
		}
	}
}

// node writes the short form where that says the same.
func (s *spec) node() *node {
	var pieces []string
	groups := placeholder.GroupsIn(strings.Join(s.texts(), " "))
	named, plain := false, !strings.ContainsAny(s.name, "=$")
	for _, a := range s.args {
		for i, value := range a.values {
			for _, group := range groups {
				value = strings.ReplaceAll(value, `$\{`+group+`}`, "${"+group+"}")
			}
			a.values[i] = value
			plain = plain && slices.Equal(boot.Split(value), []string{value}) && !strings.Contains(value, "$${")
		}
		named, pieces = named || a.name != "", append(pieces, a.values...)
	}
	if !named && plain && len(pieces) == 0 {
		return scalar(s.at, s.name)
	} else if !named && plain {
		return scalar(s.at, s.name+"="+strings.Join(pieces, ", "))
	}
	full := table(s.at)
	full.Set("name", scalar(s.at, s.name))
	if named {
		full.Set("args", s.namedArgs())
	} else {
		full.Set("args", texts(s.at, pieces...))
	}
	return full
}

func (s *spec) texts() (all []string) {
	for _, a := range s.args {
		all = append(all, a.values...)
	}
	return all
}

func (s *spec) namedArgs() *node {
	args := table(s.at)
	for i, a := range s.args {
		at, name := a.at, a.name
		if at.Place().File != s.at.Place().File { // a spec has one file
			at = s.at
		}
		if name == "" {
			name = fmt.Sprint("_genkey_", i)
		}
		if a.isList && len(a.values) > 0 {
			args.Set(name, texts(at, a.values...))
		} else {
			args.Set(name, typed(at, a.text()))
		}
	}
	return args
}

func specNodes(at key, specs []*spec) *node {
	n := list(at)
	for _, s := range specs {
		n.Children = append(n.Children, s.node())
	}
	return n
}
