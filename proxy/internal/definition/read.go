package definition

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"sluice/conf"
	"sluice/proxy/internal/secret"
)

const (
	// MaxSize is the most bytes of JSON in one route.
	MaxSize     = 256 << 10
	maxIDLength = 256
	maxSpecs    = 256
	// maxFaults ends the reading of a text that is plainly something else.
	maxFaults = 100
)

// reader goes on after a fault.
type reader struct {
	// stored is for a document that another program may have written, with fields of its own.
	stored bool
	faults conf.Faults
}

// Read takes a posted route. The id wins over one in the text.
func Read(id string, text []byte) (*Definition, conf.Faults) { return new(reader).document(id, text) }

// ReadStored takes a store's document. It passes over fields that it does not know.
func ReadStored(id, document string) (*Definition, conf.Faults) {
	if len(document) > 2*MaxSize { // room for the fields of another program
		return nil, conf.Faults{{Message: fmt.Sprintf("the document is larger than %d KB", 2*MaxSize>>10)}}
	}
	return (&reader{stored: true}).document(id, []byte(document))
}

func (r *reader) document(id string, text []byte) (*Definition, conf.Faults) {
	value, err := parseJSON(text)
	if reason, isReason := value.(string); isReason && r.stored {
		r.failf("", "this cannot be a route: %s", reason)
	} else if err != nil {
		r.failf("", "%v", err)
	} else if d := r.route(id, value); len(r.faults) == 0 {
		return d, nil
	}
	return nil, r.faults
}

// ReadList takes a posted array of routes.
func ReadList(text []byte) (list []*Definition, faults conf.Faults) {
	value, err := parseJSON(text)
	items, isArray := value.([]any)
	if err != nil {
		return nil, conf.Faults{{Message: err.Error()}}
	} else if !isArray {
		return nil, conf.Faults{{Message: "expected an array of routes, not " + kind(value)}}
	}
	firstAt := map[string]int{}
	for i := 0; i < len(items) && len(faults) < maxFaults; i++ {
		var r reader
		fields, _ := items[i].(Object)
		id, _ := scalar(fields.get("id"))
		if first, taken := firstAt[id]; taken && id != "" {
			r.failf("id", "[%d] has the id %q too", first, id)
		}
		firstAt[id], list = i, append(list, r.route(id, items[i]))
		faults = append(faults, InList(i, r.faults)...)
	}
	if len(faults) > 0 {
		return nil, faults
	}
	return list, nil
}

// InList turns the fields of one route's faults into those of an array that has it at this index.
func InList(index int, faults conf.Faults) conf.Faults {
	for i := range faults {
		faults[i].Place.File = strings.TrimSuffix(fmt.Sprintf("[%d].%s", index, faults[i].Place.File), ".")
	}
	return faults
}

func (r *reader) failf(field, format string, args ...any) {
	if len(r.faults) < maxFaults {
		r.faults.Addf(conf.Place{File: field}, format, args...)
	}
}

func (r *reader) route(id string, value any) *Definition {
	fields, isObject := value.(Object)
	if !isObject {
		r.failf("", "expected a route as an object, not %s", kind(value))
		return nil
	}
	r.known("", fields, "id", "uri", "order", "enabled", "predicates", "filters", "metadata")
	d := &Definition{Route: conf.Route{ID: id, Place: conf.Place{File: "store"}}}
	if id == "" || id == "." || id == ".." || len(id) > maxIDLength || !utf8.ValidString(id) || strings.ContainsFunc(id, unicode.IsControl) {
		r.failf("id", "a route needs an id of 1 to %d bytes without control characters, other than . and ..", maxIDLength)
	}
	var err error
	if d.URI, _ = fields.get("uri").(string); d.URI == "" {
		r.failf("uri", `a route needs a uri, such as "http://127.0.0.1:9000" or "lb://shop"`)
	} else if d.Endpoint, err = conf.ParseEndpoint(d.URI); err != nil {
		_, err = conf.ParseEndpoint(secret.Text(d.URI)) // the message quotes parts of it
		r.failf("uri", "%v", err)
	}
	if order := r.order("order", fields.get("order")); order != nil {
		d.Order = *order
	}
	if enabled := fields.get("enabled"); enabled != nil {
		text, _ := scalar(enabled)
		if d.Disabled = text == "false"; text != "true" && text != "false" {
			r.failf("enabled", "expected true or false")
		}
	}
	d.Predicates, d.Filters = r.specs("predicates", fields.get("predicates"), false), r.specs("filters", fields.get("filters"), true)
	d.Metadata, _ = r.free("metadata", r.object("metadata", fields.get("metadata"))).(map[string]any)
	if created, isNumber := fields.get(createdKey).(json.Number); isNumber && r.stored {
		d.Created, _ = created.Int64()
	}
	return d
}

// known refuses other fields, since a route without its misspelt predicates would take every request.
func (r *reader) known(prefix string, fields Object, names ...string) {
	for _, member := range fields {
		if slices.Contains(names, member.Key) || strings.HasPrefix(member.Key, "_") || len(r.faults) == maxFaults {
			continue
		}
		hint := conf.Suggest(member.Key, names)
		misspelt := slices.ContainsFunc([]string{"predicates", "filters"}, func(name string) bool {
			return strings.HasSuffix(hint, strconv.Quote(name)+"?") && fields.get(name) == nil
		})
		if !r.stored || misspelt {
			r.failf(prefix+member.Key, "unknown field; %s", hint)
		}
	}
}

func (r *reader) object(field string, value any) Object {
	object, isObject := value.(Object)
	if value != nil && !isObject {
		r.failf(field, "expected an object, not %s", kind(value))
	}
	return object
}

// scalar gives a simple value as text, as Jackson does.
func scalar(value any) (string, bool) {
	switch value := value.(type) {
	case string, json.Number, bool:
		return fmt.Sprint(value), true
	case Object: // MongoDB's {"$date": "..."} and its like
		if len(value) == 1 && slices.Contains([]string{"$date", "$oid", "$numberLong", "$numberDecimal"}, value[0].Key) {
			return scalar(value[0].Value)
		}
	}
	return "", false
}

func (r *reader) order(field string, value any) *int {
	if value == nil {
		return nil
	}
	text, _ := scalar(value)
	number, err := strconv.ParseFloat(text, 64) // MongoDB's shell may write 1 as 1.0
	if err != nil || number != math.Trunc(number) || number < math.MinInt32 || number > math.MaxInt32 {
		r.failf(field, "expected a whole number from %d to %d", math.MinInt32, math.MaxInt32)
		return nil
	}
	return new(int(number))
}

// free reads metadata. Numbers get the form that they have after a trip through any store.
func (r *reader) free(field string, value any) any {
	switch value := value.(type) {
	case Object:
		if text, isScalar := scalar(value); isScalar {
			return text
		}
		table := make(map[string]any, len(value))
		for _, member := range value {
			r.checkKey(field, member.Key)
			table[member.Key] = r.free(field+"."+member.Key, member.Value)
		}
		return table
	case []any:
		for i := range value {
			value[i] = r.free(field, value[i])
		}
	case json.Number:
		if whole, err := value.Int64(); err == nil {
			return whole
		}
		number, err := value.Float64()
		if err != nil {
			r.failf(field, "the number is too large")
		} else if number == math.Trunc(number) && math.Abs(number) < 1<<63 {
			return int64(number)
		}
		return number
	}
	return value
}

// checkKey refuses, for every store alike, what MongoDB would take for an operator or cannot hold.
func (r *reader) checkKey(field, key string) {
	const longest = 256
	if !r.stored && (strings.HasPrefix(key, "$") || strings.Contains(key, "\x00") || len(key) > longest) {
		r.failf(field, "a key has at most %d bytes and no NUL, and does not start with $; %.40q breaks that", longest, key)
	}
}
