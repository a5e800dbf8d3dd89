package props

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// jsonReader counts lines as it goes.
type jsonReader struct {
	*Reader
	decoder *json.Decoder
	text    string
	offset  int64
	line    int
}

// json reads an array of route definitions, one definition, or an object of properties.
func (r *Reader) json(text string) {
	text = legible(text)
	var top any
	if err := json.Unmarshal([]byte(text), &top); err != nil {
		offset := len(text)
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			offset = max(int(syntax.Offset)-1, 0)
		}
		r.failf(1+strings.Count(text[:offset], "\n"), "this is not valid JSON: %v", err)
		return
	}
	j := &jsonReader{Reader: r, decoder: json.NewDecoder(strings.NewReader(text)), text: text, line: 1}
	j.decoder.UseNumber()
	name := Definitions
	switch top := top.(type) {
	case []any:
	case map[string]any:
		switch {
		case top["uri"] != nil:
			name += "[0]"
		case len(top) == 1 && top["routes"] != nil:
			j.next()
			j.next()
		default:
			name = ""
		}
	default:
		r.failf(1, `expected an array of route definitions, as in [{"id": "shop", "uri": "lb://shop", "predicates": ["Path=/shop/**"]}]`)
		return
	}
	first := j.next()
	j.value(r.newDocument().Make(name, r.at(j.line)), first)
}

func (j *jsonReader) next() json.Token {
	token, _ := j.decoder.Token() // the syntax has been checked
	j.line += strings.Count(j.text[j.offset:j.decoder.InputOffset()], "\n")
	j.offset = j.decoder.InputOffset()
	return token
}

func (j *jsonReader) value(into *Node, token json.Token) {
	delimiter, nested := token.(json.Delim)
	if !nested {
		if token != nil {
			into.Set(fmt.Sprint(token), j.at(j.line))
		}
		return
	}
	if delimiter == '[' && !j.decoder.More() {
		into.Set("", j.at(j.line))
	}
	for i := 0; j.decoder.More() && j.fault == nil; i++ {
		name, first := fmt.Sprint("[", i, "]"), j.next()
		if delimiter == '{' {
			name, first = fmt.Sprint(first), j.next()
		}
		if first == nil { // null says as little as no member
			continue
		}
		if child := j.child(into, name, j.line); child != nil {
			j.value(child, first)
		}
	}
	j.next()
}
