package props

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// hiddenAt stands for the first @ of a Maven token, since no plain YAML value may start with one.
const hiddenAt = "\ue040"

// maxRepeats is how many values a file's aliases may repeat.
const maxRepeats = 200_000

// yamlReader follows aliases, within bounds.
type yamlReader struct {
	*Reader
	open    []*yaml.Node // the anchors that are being repeated
	repeats int
}

func (r *Reader) yaml(text string) {
	text = MavenToken.ReplaceAllString(legible(text), "${1}"+hiddenAt+"${2}@")
	y, decoder := &yamlReader{Reader: r}, yaml.NewDecoder(strings.NewReader(text))
	for r.fault == nil {
		var document yaml.Node
		if err := decoder.Decode(&document); err != nil {
			if !errors.Is(err, io.EOF) {
				r.badYAML(text, err)
			}
			return
		}
		switch top := document.Content[0]; {
		case top.Kind == yaml.SequenceNode:
			y.value(r.newDocument().Make(Definitions, r.at(top.Line)), top, top.Line)
		case top.Kind == yaml.MappingNode && len(top.Content) == 2 && top.Content[0].Value == "routes":
			y.value(r.newDocument().Make(Definitions, r.at(top.Line)), top.Content[1], top.Line)
		case top.Kind == yaml.MappingNode:
			y.value(r.newDocument(), top, top.Line)
		case top.Tag != "!!null":
			r.failf(top.Line, "expected lines such as `name: value`; a file with name=value lines must end in .properties")
		}
	}
}

func (y *yamlReader) value(into *Node, from *yaml.Node, line int) {
	if len(y.open) > 0 {
		if y.repeats++; y.repeats > maxRepeats {
			y.failf(line, "aliases repeat more than %d values", maxRepeats)
		}
	}
	if into == nil || y.fault != nil {
		return
	}
	switch from.Kind {
	case yaml.AliasNode:
		if slices.Contains(y.open, from.Alias) || len(y.open) > maxDepth {
			y.failf(from.Line, "the alias *%s holds itself, or aliases nest deeper than %d levels", from.Value, maxDepth)
		}
		y.open = append(y.open, from.Alias)
		y.value(into, from.Alias, line)
		y.open = y.open[:len(y.open)-1]
	case yaml.MappingNode:
		y.mapping(into, from)
	case yaml.SequenceNode:
		if len(from.Content) == 0 {
			into.Set("", y.at(line))
		}
		for i, item := range from.Content {
			y.value(y.child(into, fmt.Sprint("[", i, "]"), item.Line), item, item.Line)
		}
	default:
		into.Set(scalarText(from), y.at(line))
	}
}

func (y *yamlReader) mapping(into *Node, from *yaml.Node) {
	lines := map[string]int{}
	for i := 0; i < len(from.Content) && y.fault == nil; i += 2 {
		key, value := from.Content[i], from.Content[i+1]
		name := strings.ReplaceAll(key.Value, hiddenAt, "@")
		if key.Kind == yaml.SequenceNode && len(key.Content) == 1 { // [/**] without quotes
			name = "[" + key.Content[0].Value + "]"
		}
		switch {
		case key.Tag == "!!merge":
			y.inherit(into, value)
		case lines[name] != 0:
			y.failf(key.Line, "%q stands on line %d already, and Spring refuses that too; join the two, or put --- between documents", name, lines[name])
		case name == "":
			y.failf(key.Line, "a key must be text; put a value with {{ or a colon in quotes")
		default:
			lines[name] = key.Line
			child := y.child(into, name, key.Line)
			if child != nil && child.inherited {
				child.Children, child.byName, child.HasValue, child.inherited = nil, nil, false, false
			}
			y.value(child, value, key.Line)
		}
	}
}

// inherit reads a << key. What the mapping says itself wins, and replaces an inherited value whole.
func (y *yamlReader) inherit(into *Node, from *yaml.Node) {
	sources := []*yaml.Node{from}
	if from.Kind == yaml.SequenceNode {
		sources = from.Content
	}
	for _, source := range sources {
		base := &Node{Path: into.Path}
		y.value(base, source, source.Line)
		for _, child := range base.Children {
			if child.inherited = true; into.byName[child.key()] == nil {
				into.add(child)
			}
		}
	}
}

var yamlError = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// badYAML names the line, and the usual causes that the library's message leaves out.
func (r *Reader) badYAML(text string, err error) {
	message, line := err.Error(), 1
	if match := yamlError.FindStringSubmatch(message); match != nil {
		line, _ = strconv.Atoi(match[1])
		message = message[len(match[0]):]
	}
	line = failingLine(text, max(line, 1), message)
	lines := strings.Split(text, "\n")
	switch written := lines[line-1]; {
	case strings.HasPrefix(strings.TrimLeft(written, " "), "\t"):
		message += "; indent with spaces, not tabs"
	case strings.ContainsAny(lines[max(line-2, 0)]+written, "\u00a0\u3000\u200b\ufeff"):
		message += "; this line or the one above has a no-break, wide or invisible space, where YAML needs a plain one"
	case strings.Contains(message, "escape"):
		message += "; put text with backslashes in 'single quotes'"
	case strings.Contains(message, "alias"), strings.Contains(message, "anchor"), strings.Contains(written, ": *"):
		message += "; put a value that starts with * in quotes"
	default:
		message += "; check the indentation, and put a value with special characters in quotes"
	}
	r.failf(line, "this is not valid YAML: %s", message)
}

// failingLine finds the shortest start of the text that fails in the same way. The library often
// names the line on which the enclosing block began, or none.
func failingLine(text string, named int, message string) int {
	lines := strings.SplitAfter(text, "\n")
	low, high := min(named, len(lines)), len(lines)
	for low < high {
		middle := (low + high) / 2
		decoder := yaml.NewDecoder(strings.NewReader(strings.Join(lines[:middle], "")))
		var err error
		for err == nil {
			err = decoder.Decode(new(yaml.Node))
		}
		if strings.HasSuffix(err.Error(), message) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}
