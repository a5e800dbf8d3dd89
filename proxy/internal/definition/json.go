package definition

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxDepth is how deep objects and arrays may nest.
const maxDepth = 32

// Object is a JSON object that keeps its order, which is what binds the arguments of a short form.
type Object []Member

// Member is one of an object's values.
type Member struct {
	Key   string
	Value any
}

// Marshal is json.Marshal, but leaves the < > and & of a regex readable.
func Marshal(value any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(out.Bytes(), []byte("\n")), err
}

// MarshalJSON writes the members in their order.
func (o Object) MarshalJSON() ([]byte, error) {
	out := []byte{'{'}
	for i, member := range o {
		key, _ := Marshal(member.Key)
		value, err := Marshal(member.Value)
		if err != nil {
			return nil, err
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(append(out, key...), ':'), value...)
	}
	return append(out, '}'), nil
}

// parseJSON returns an Object, []any, string, json.Number, bool or nil.
func parseJSON(data []byte) (any, error) {
	data, err := asUTF8(data)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	value, err := parseValue(decoder, 0)
	if err == nil {
		if _, end := decoder.Token(); !errors.Is(end, io.EOF) {
			err = errors.New("more follows the value")
		}
	} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("it ends too early")
	}
	if err != nil {
		return nil, fmt.Errorf("bad JSON on line %d: %w", 1+bytes.Count(data[:decoder.InputOffset()], []byte("\n")), err)
	}
	return value, nil
}

// asUTF8 takes what editors and PowerShell save, too.
func asUTF8(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte{0xff, 0xfe}) || bytes.HasPrefix(data, []byte{0xfe, 0xff}) {
		data, _, err := transform.Bytes(unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM).NewDecoder(), data)
		return data, err
	}
	if !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("the text is not UTF-8")
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), nil
}

func parseValue(decoder *json.Decoder, depth int) (any, error) {
	token, err := decoder.Token()
	opening, nests := token.(json.Delim)
	if err != nil || !nests {
		return token, err
	}
	if depth == maxDepth {
		return nil, fmt.Errorf("objects and arrays nest deeper than %d levels", maxDepth)
	}
	object, array := Object{}, []any{}
	for decoder.More() {
		var key json.Token
		if opening == '{' {
			if key, err = decoder.Token(); err != nil {
				return nil, err
			}
		}
		value, err := parseValue(decoder, depth+1)
		if err != nil {
			return nil, err
		}
		if name, named := key.(string); named {
			object = append(object, Member{name, value})
		} else {
			array = append(array, value)
		}
	}
	if _, err := decoder.Token(); err != nil || opening == '[' {
		return array, err
	}
	return object, object.checkKeys()
}

func (o Object) checkKeys() error {
	keys := make([]string, len(o))
	for i, member := range o {
		keys[i] = member.Key
	}
	slices.SortFunc(keys, strings.Compare)
	for i := 1; i < len(keys); i++ {
		if keys[i] == keys[i-1] {
			return fmt.Errorf("the key %q stands twice in one object", keys[i])
		}
	}
	return nil
}

// get returns nil for a member that is absent or null.
func (o Object) get(key string) any {
	if at := slices.IndexFunc(o, func(m Member) bool { return m.Key == key }); at >= 0 {
		return o[at].Value
	}
	return nil
}

func kind(value any) string {
	switch value.(type) {
	case Object:
		return "an object"
	case []any:
		return "an array"
	case string:
		return "a string"
	case json.Number:
		return "a number"
	case bool:
		return "true or false"
	}
	return "null"
}
