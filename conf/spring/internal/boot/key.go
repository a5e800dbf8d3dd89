package boot

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/conf/internal/placeholder"
	"sluice/conf/internal/textfile"
	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
)

// Key is a property, which may be absent. Reading it marks it as used.
type Key struct {
	p    *Properties
	node *props.Node
	name string     // under which the environment may set it
	at   conf.Place // of the nearest property above that exists

	groups []string
	piece  *string // set in a part of a value, whose placeholders are resolved already
}

// Root is the key above all others.
func (p *Properties) Root() Key { return p.key(p.root) }

func (p *Properties) key(node *props.Node) Key {
	return Key{p: p, node: node, name: node.Path, at: node.Place}
}

// At returns the key of a dotted name below this one.
func (k Key) At(name string) Key {
	if node := k.node.Find(name); node != nil {
		return k.below(node)
	}
	return Key{p: k.p, name: strings.TrimPrefix(k.name+"."+name, "."), at: k.at}
}

func (k Key) below(node *props.Node) Key {
	key := k.p.key(node)
	key.groups = k.groups
	return key
}

// Or returns the first of the keys that exists, or else this one.
func (k Key) Or(others ...Key) Key {
	if i := slices.IndexFunc(others, Key.Exists); i >= 0 && !k.Exists() {
		return others[i]
	}
	return k
}

// Rename moves what is under a newer prefix over what is under an older one, and returns the key of
// both. Each property keeps the name that it was written with.
func (p *Properties) Rename(newer, older string) Key {
	hidden := p.Root().At(older).Unused()
	if p.root.Move(newer, older) {
		kept := map[*props.Node]bool{}
		p.root.Find(older).Walk(func(n *props.Node) { kept[n] = true })
		for _, k := range hidden {
			if !kept[k.node] && k.node.Value != "" {
				k.Notef(report.NotApplied, "the same setting under %s takes its place", newer)
			}
		}
	}
	return p.Root().At(older)
}

// WithGroups returns a key below which ${name} is left alone if a regex there declares that group.
func (k Key) WithGroups() Key {
	k.node.Walk(func(n *props.Node) { k.groups = append(k.groups, placeholder.GroupsIn(n.Value)...) })
	if k.node != nil && k.piece == nil { // the regex may come from another property
		k.node.Walk(func(n *props.Node) {
			k.p.steps = maxSteps
			text, _ := k.p.resolve(n.Value, k.groups, nil)
			k.groups = append(k.groups, placeholder.GroupsIn(text)...)
		})
	}
	return k
}

func (k Key) override() (string, bool) {
	if !strings.Contains(k.name, ".") || k.piece != nil {
		return "", false
	}
	name, set := k.p.variables[bare(k.name)]
	return name, set
}

// Exists reports whether the key, or any below it, is set.
func (k Key) Exists() bool { return k.node != nil || k.HasValue() }

// HasValue reports whether the key itself is set, if only to nothing.
func (k Key) HasValue() bool {
	_, set := k.override()
	return set || k.piece != nil || (k.node != nil && k.node.HasValue)
}

// Name is the last part of the key's name, as it was written.
func (k Key) Name() string {
	if k.node == nil {
		return k.name[strings.LastIndex(k.name, ".")+1:]
	}
	return k.node.Name
}

// Path is the key's whole name.
func (k Key) Path() string { return k.name }

// Referenced reports whether a placeholder has named the key.
func (k Key) Referenced() bool { return k.node != nil && k.node.Referenced }

// Variables returns the keys, from this one down, that the environment sets. Each is at its variable.
func (k Key) Variables() (keys []Key) {
	for _, name := range slices.Sorted(maps.Values(k.p.variables)) {
		if strings.HasPrefix(bare(name), bare(k.name)) {
			keys = append(keys, Key{p: k.p, name: k.name, at: conf.Place{File: "$" + name}})
		}
	}
	return keys
}

// Bracketed reports whether the name was written as [name].
func (k Key) Bracketed() bool { return k.node != nil && k.node.Bracketed }

// Place is where the key was written.
func (k Key) Place() conf.Place { return k.at }

// Notef adds a remark about the key to the report.
func (k Key) Notef(kind report.Kind, format string, args ...any) {
	k.p.Report.Addf(kind, k.at, "%s: %s", k.name, fmt.Sprintf(format, args...))
}

// Failf records something that keeps the configuration from being served.
func (k Key) Failf(format string, args ...any) { k.Notef(report.Unresolved, format, args...) }

// Accept marks the key and all below it as used.
func (k Key) Accept() { k.node.Walk(func(n *props.Node) { n.Used = true }) }

// Raw returns the value as it was written, and whether there is one.
func (k Key) Raw() (string, bool) {
	if k.node == nil {
		return "", false
	}
	return k.node.Value, k.node.HasValue
}

// Text returns the value as a TOML file would hold it, with the environment's placeholders, and
// whether it is set to anything.
func (k Key) Text() (text string, set bool) {
	if k.piece != nil {
		return *k.piece, *k.piece != ""
	}
	written, isWritten := k.Raw()
	if isWritten {
		var err error
		k.node.Used, k.p.steps = true, maxSteps
		if text, err = k.p.resolve(written, k.groups, []*props.Node{k.node}); err != nil {
			k.Failf("%v", err)
		}
		k.check(written, text)
	}
	if variable, overridden := k.override(); overridden && isWritten {
		text = overridable(variable, text)
	} else if overridden {
		text = "${" + variable + "}"
	}
	return text, text != ""
}

func (k Key) check(written, text string) {
	if strings.Contains(text, props.Unreadable) {
		k.Failf("%s", textfile.OtherEncoding)
	}
	if k.node.Latin1 {
		k.Notef(report.Differs, "this line is not UTF-8, so it is read as ISO 8859-1; if it is GBK or the like, save the file as UTF-8")
	}
	if strings.HasPrefix(text, "{cipher}") || strings.HasPrefix(text, "ENC(") {
		k.Failf("the value is encrypted; put a placeholder such as ${SECRET} in its place, and set that in the environment")
	}
	if strings.Contains(written, "${random.") {
		k.Notef(report.Differs, "a random value is drawn once, when the file is read; the RequestId filter gives each request its own")
	}
	for _, token := range props.MavenToken.FindAllStringSubmatch(written, -1) {
		if variable, _ := k.p.variable(token[2]); k.p.settled {
			k.Notef(report.Differs, "Maven would fill in @%s@; here the environment variable %s does", token[2], variable)
		}
	}
}

// Peek returns what the value is in the present environment, and whether that is known.
func (k Key) Peek() (string, bool) {
	text, _ := k.Text()
	now, err := placeholder.Expand(text, k.groups)
	return strings.TrimSpace(now), err == nil
}

// Now is Peek for a value that decides the shape of the translation, and so cannot stay a placeholder.
func (k Key) Now() string {
	text, _ := k.Text()
	now, err := placeholder.Expand(text, k.groups)
	if err != nil {
		k.Failf("%v", err)
	} else if now != text {
		k.Notef(report.Fixed, "the translation depends on it, so its placeholder has the value that it has now; import again if that changes")
	}
	return strings.TrimSpace(now)
}

// Bool returns a flag, in any of Spring's spellings.
func (k Key) Bool(fallback bool) bool {
	switch text := strings.ToLower(k.Now()); text {
	case "true", "on", "yes", "1":
		return true
	case "false", "off", "no", "0":
		return false
	case "":
	default:
		k.Failf("expected true or false, not %q", text)
	}
	return fallback
}

// File returns the absolute name of the file that a resource such as classpath:ca.pem stands for.
func (k Key) File() string {
	if text, _ := k.Text(); strings.Contains(text, "${") {
		if now, known := k.Peek(); !known || filepath.IsAbs(now) {
			return strings.TrimPrefix(text, "file:")
		}
	}
	return placeholder.Escape(identity(k.p.locate(k.Now(), filepath.Dir(k.at.File))))
}

// Entries returns the keys of a map.
func (k Key) Entries() (entries []Key) {
	if k.node != nil {
		for _, child := range k.node.Children {
			entries = append(entries, k.below(child))
		}
	}
	return entries
}

// IsList reports whether the key has numbered items.
func (k Key) IsList() bool { return k.node != nil && len(k.node.Items()) > 0 }

// Items returns the items of a list, or the pieces of a value with commas.
func (k Key) Items() (items []Key) {
	if _, overridden := k.override(); k.IsList() && !overridden {
		for _, item := range k.node.Items() {
			items = append(items, k.below(item))
		}
		return items
	}
	text, _ := k.Text()
	if now, known := k.Peek(); known && strings.Count(now, ",") > 0 && strings.Contains(text, "${") && len(Split(now)) != len(Split(text)) {
		text = placeholder.Escape(k.Now())
	}
	for _, piece := range Split(text) {
		items = append(items, k.With(piece))
	}
	return items
}

// With returns a key at the same place with another value, whose placeholders are resolved already.
func (k Key) With(text string) Key {
	k.node, k.piece = nil, &text
	return k
}

// Split cuts at the commas that are in no placeholder, trims the pieces and drops the empty ones.
func Split(text string) (pieces []string) {
	start := 0
	for i := 0; i <= len(text); i++ {
		if strings.HasPrefix(text[i:], "${") {
			i += 1 + cmp.Or(placeholder.ClosingBrace(text[i+2:])+1, len(text)-i-2)
		} else if i == len(text) || text[i] == ',' {
			if piece := strings.TrimSpace(text[start:i]); piece != "" {
				pieces = append(pieces, piece)
			}
			start = i + 1
		}
	}
	return pieces
}

// Leaves returns the keys with a value or a list below this one, by their dotted names from here.
func (k Key) Leaves() (names []string, leaves []Key) {
	for _, entry := range k.Entries() {
		if entry.HasValue() || entry.IsList() {
			names, leaves = append(names, entry.Name()), append(leaves, entry)
			continue
		}
		inner, keys := entry.Leaves()
		for _, name := range inner {
			names = append(names, entry.Name()+"."+name)
		}
		leaves = append(leaves, keys...)
	}
	return names, leaves
}

// Unused returns the keys with a value, from this one down, that nothing has read.
func (k Key) Unused() (keys []Key) {
	k.node.Walk(func(n *props.Node) {
		if !n.Used {
			keys = append(keys, k.p.key(n))
		}
	})
	return keys
}
