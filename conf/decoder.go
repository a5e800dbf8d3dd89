package conf

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/conf/internal/tomltree"
)

// maxDuration is the longest wait that can be set.
const maxDuration = 365 * 24 * time.Hour

// decoder fills a Config from a document, and goes on after a fault.
type decoder struct {
	file   string
	config *Config
	faults Faults
	files  *namedFiles
}

// value is a node and its dotted name. Reading an absent or faulty one leaves the target as it is.
type value struct {
	*decoder
	node *tomltree.Node
	name string
}

func (v value) present() bool { return v.node != nil }

func (v value) place() Place { return Place{cmp.Or(v.node.File, v.file), v.node.Line} }

func (v value) failf(format string, args ...any) {
	v.faults.Addf(v.place(), "%s: %s", v.name, fmt.Sprintf(format, args...))
}

func (v value) warnf(format string, args ...any) {
	v.config.Warnings.Addf(v.place(), "%s: %s", v.name, fmt.Sprintf(format, args...))
}

// check reports err, and whether there was none.
func (v value) check(err error) bool {
	if err != nil {
		v.failf("%v", err)
	}
	return err == nil
}

func (v value) mismatch(want string) {
	var got string
	switch scalar := v.node.Value.(type) {
	case nil:
		got = map[tomltree.Kind]string{tomltree.Table: "a table", tomltree.Array: "a list"}[v.node.Kind]
	case string:
		got = strconv.Quote(scalar)
	default:
		got = fmt.Sprint(scalar)
	}
	v.failf("expected %s, not %s", want, got)
}

// text returns a string, with placeholders expanded.
func (v value) text(want string) (string, bool) {
	if !v.present() {
		return "", false
	}
	written, ok := v.node.Value.(string)
	if !ok {
		v.mismatch(want)
		return "", false
	}
	expanded, err := expand(written, nil)
	return expanded, v.check(err)
}

// scalar returns a value of any simple type as text. So numbers and flags can be placeholders too.
func (v value) scalar(want string) (string, bool) {
	if v.present() {
		switch v.node.Value.(type) {
		case int64, float64, bool:
			return fmt.Sprint(v.node.Value), true
		}
	}
	return v.text(want)
}

func (v value) string(target *string) bool {
	text, ok := v.text("text in quotes")
	if ok {
		*target = text
	}
	return ok
}

func (v value) oneOf(target *string, choices ...string) {
	var text string
	if !v.string(&text) {
		return
	}
	if choice := strings.ToLower(text); slices.Contains(choices, choice) {
		*target = choice
	} else {
		v.failf("unknown value %q; %s", text, Suggest(text, choices))
	}
}

// convert stores what parse makes of a simple value.
func convert[T any](v value, target *T, want string, parse func(string) (T, bool)) bool {
	text, ok := v.scalar(want)
	if !ok {
		return false
	}
	parsed, ok := parse(text)
	if ok {
		*target = parsed
	} else {
		v.failf("expected %s, not %q", want, text)
	}
	return ok
}

func (v value) bool(target *bool) { convert(v, target, "true or false", parseBool) }

func (v value) int(target *int, least, most int) bool {
	return v.present() && convert(v, target, wholeNumber(least, most), intParser(least, most))
}

func (v value) size(target *int64, least int64) {
	convert(v, target, fmt.Sprintf(`a size of at least %d bytes, such as "64MB"`, least), func(text string) (int64, bool) {
		size, ok := parseSize(text)
		return size, ok && size >= least
	})
}

func (v value) duration(target *time.Duration) {
	convert(v, target, `a time with its unit, such as "500ms", "30s" or "5m", from 1ms to a year`, func(text string) (time.Duration, bool) {
		d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
		return d, err == nil && d >= time.Millisecond && d <= maxDuration
	})
}

// path returns a file name. A relative one starts at the folder of the configuration file.
func (v value) path() (string, bool) {
	name, ok := v.text("a file name in quotes")
	if name != "" && !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(v.place().File), name)
	}
	return name, ok && name != ""
}

// fileText returns the content of the text file that the value names.
func (v value) fileText() (string, bool) {
	name, ok := v.path()
	if !ok {
		return "", false
	}
	v.config.Files = append(v.config.Files, name)
	text, fault := ReadText(name)
	if fault != nil {
		v.failf("%v", fault)
	}
	return text, fault == nil
}

// items returns the items of a list. A lone simple value counts as a list of one.
func (v value) items() []value {
	switch {
	case !v.present():
		return nil
	case v.node.Kind == tomltree.Scalar:
		return []value{v}
	case v.node.Kind == tomltree.Table:
		v.failf("expected a list, not a table; write [[%s]] or %s = [...]", v.name, v.node.Key)
		return nil
	}
	items := make([]value, len(v.node.Children))
	for i, child := range v.node.Children {
		items[i] = value{v.decoder, child, v.name}
	}
	return items
}

func (v value) child(node *tomltree.Node) value {
	if v.name == "" {
		return value{v.decoder, node, node.Key}
	}
	return value{v.decoder, node, v.name + "." + node.Key}
}

// entries returns the values of a table whose keys the user chooses.
func (v value) entries() []value {
	if !v.present() {
		return nil
	}
	if v.node.Kind != tomltree.Table {
		v.mismatch("a table")
		return nil
	}
	entries := make([]value, len(v.node.Children))
	for i, child := range v.node.Children {
		entries[i] = v.child(child)
	}
	return entries
}

// table lets read ask for the keys it knows, then reports all others. It is false if v is no table.
func (v value) table(read func(key func(string) value)) bool {
	entries := v.entries()
	if !v.present() || v.node.Kind != tomltree.Table {
		return false
	}
	known := make([]string, 0, 16)
	read(func(key string) value {
		known = append(known, key)
		if node := v.node.Get(key); node != nil {
			return v.child(node)
		}
		return value{decoder: v.decoder}
	})
	for _, entry := range entries {
		if key := entry.node.Key; !slices.Contains(known, key) {
			v.faults.Addf(entry.place(), "unknown key %q; %s", entry.name, keyHint(key, known))
		}
	}
	return true
}

func keyHint(key string, known []string) string {
	if slices.Contains(topLevelLists, key) {
		return "move it to the top of the file, above the first [table]"
	}
	return Suggest(key, known)
}
