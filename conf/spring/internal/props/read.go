package props

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"sluice/conf"
	"sluice/conf/internal/textfile"
)

const (
	maxDepth = 64
	maxName  = 4 << 10
	// maxValues bounds a file, and so what its YAML aliases can multiply into.
	maxValues = 2_000_000
)

// Definitions is the name under which a file's bare list of routes is kept.
const Definitions = "sluice.route-definitions"

// Unreadable stands in a value for bytes that are not UTF-8. They are a fault only once the value is used.
const Unreadable = "\ufffd"

// Formats are the readers by file extension.
var Formats = map[string]func(*Reader, string){
	".yml": (*Reader).yaml, ".yaml": (*Reader).yaml, ".properties": (*Reader).properties, ".json": (*Reader).json,
}

// Reader holds what has been read of a file. It stops at the first fault.
type Reader struct {
	file      string
	documents []*Node
	values    int
	fault     *conf.Fault
}

// Parse returns the documents in a file's bytes. The format is one of Formats.
func Parse(file, format string, data []byte) ([]*Node, *conf.Fault) {
	r := &Reader{file: file}
	if text, err := textfile.Normalize(data); err != nil {
		r.failf(err.Line, "%s", err.Message)
	} else {
		Formats[format](r, text)
	}
	if r.fault != nil {
		return nil, r.fault
	}
	return r.documents, nil
}

func (r *Reader) at(line int) conf.Place { return conf.Place{File: r.file, Line: line} }

func (r *Reader) failf(line int, format string, args ...any) {
	if r.fault == nil {
		r.fault = &conf.Fault{Place: r.at(line), Message: fmt.Sprintf(format, args...)}
	}
}

func (r *Reader) newDocument() *Node {
	r.documents = append(r.documents, &Node{Place: r.at(0)})
	return r.documents[len(r.documents)-1]
}

// child counts one more node against the limits, and returns it. After a fault it returns nil.
func (r *Reader) child(parent *Node, name string, line int) *Node {
	r.values++
	switch {
	case r.values > maxValues:
		r.failf(line, "the file has more than %d values, counting those that aliases repeat", maxValues)
	case len(parent.Path)+len(name) > maxName:
		r.failf(line, "a property's name is longer than %d KB", maxName>>10)
	case depth(parent.Path)+depth(name) > maxDepth:
		r.failf(line, "properties nest deeper than %d levels", maxDepth)
	}
	if r.fault != nil {
		return nil
	}
	return parent.Make(name, r.at(line))
}

func depth(name string) int { return 1 + strings.Count(name, ".") + strings.Count(name, "[") }

// legible marks the foreign characters of each line that is not UTF-8, as a comment in GBK is. It
// does the same to the line breaks and controls that such bytes may spell by chance.
func legible(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		valid := utf8.ValidString(line)
		out.WriteString(strings.Map(func(r rune) rune {
			if r >= utf8.RuneSelf && (!valid || unicode.IsControl(r) || r == '\u2028' || r == '\u2029') {
				return utf8.RuneError
			}
			return r
		}, line))
	}
	return out.String()
}

// MavenToken finds an @name@ that Maven's resource filtering would fill in. Its second group is the name.
var MavenToken = regexp.MustCompile(`(^|[^\w@])@([A-Za-z][\w.-]*)@`)
