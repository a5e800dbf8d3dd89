// Package definition reads and writes routes in Spring's JSON form. Nothing in one is expanded, and
// nothing in one can name a file.
package definition

import (
	"crypto/sha256"
	"fmt"

	"sluice/conf"
	"sluice/proxy/internal/secret"
)

// createdKey is the one field that a stored document has besides Spring's.
const createdKey = "_created"

// Definition is a route as it was written. The places of its specs and faults are its JSON fields.
type Definition struct {
	conf.Route
	URI string
	// Created, in microseconds since 1970, keeps stored routes of one order in the order of their
	// first writing. It is 0 in a document that another program wrote.
	Created int64
}

// Of describes a route that did not come from JSON.
func Of(route *conf.Route) *Definition {
	d := &Definition{Route: *route, URI: route.Endpoint.String()}
	if route.Endpoint.Kind == conf.Proxy {
		d.URI += route.Endpoint.Target
	}
	d.Metadata = withTimeouts(route)
	return d
}

// Document is the form for a store, which has the secrets and lacks the id.
func (d *Definition) Document() string {
	text, _ := Marshal(append(d.fields(), Member{createdKey, d.Created})) // what was JSON can be JSON again
	return string(text)
}

// ETag names this version of a stored route, alike on every gateway.
func (d *Definition) ETag() string { return ETag(d.ID, d.Document()) }

// ETag names a document as it stands. It is for those that cannot be read.
func ETag(id, document string) string {
	sum := sha256.Sum256([]byte(id + "\x00" + document))
	return fmt.Sprintf(`"%x"`, sum[:10])
}

// Masked returns a copy that may be shown.
func (d *Definition) Masked() *Definition {
	masked := *d
	masked.URI, masked.Metadata = secret.Text(d.URI), secret.Metadata(d.Metadata)
	masked.Predicates, masked.Filters = secret.Specs(d.Predicates), secret.Specs(d.Filters)
	return &masked
}

// Unmasked returns a copy with the stored route's secrets where this one has masks. Stored may be nil.
func (d *Definition) Unmasked(stored *Definition) (*Definition, conf.Faults) {
	if stored == nil {
		stored = &Definition{}
	}
	whole := *d
	if d.URI == secret.Text(stored.URI) {
		whole.URI, whole.Endpoint = stored.URI, stored.Endpoint
	}
	var faults conf.Faults
	whole.Predicates = secret.Restore(d.Predicates, stored.Predicates, &faults)
	whole.Filters = secret.Restore(d.Filters, stored.Filters, &faults)
	whole.Metadata = secret.RestoreMetadata("metadata", d.Metadata, stored.Metadata, &faults)
	return &whole, faults
}

// JSON is Spring's form. For a reply, call it on what Masked returns.
func (d *Definition) JSON() Object { return append(Object{{"id", d.ID}}, d.fields()...) }

func (d *Definition) fields() Object {
	metadata := d.Metadata
	if metadata == nil {
		metadata = map[string]any{}
	}
	return Object{
		{"uri", d.URI}, {"order", d.Order}, {"enabled", !d.Disabled},
		{"predicates", entries(d.Predicates)}, {"filters", entries(d.Filters)}, {"metadata", metadata},
	}
}

func entries(specs []conf.Spec) []Object {
	list := make([]Object, len(specs))
	for i, spec := range specs {
		list[i] = Object{{"name", spec.Name}, {"args", arguments(spec.Args)}}
		if spec.Order != nil {
			list[i] = append(list[i], Member{"order", *spec.Order})
		}
		if len(spec.When) > 0 {
			list[i] = append(list[i], Member{"when", entries(spec.When)})
		}
		if len(spec.Unless) > 0 {
			list[i] = append(list[i], Member{"unless", entries(spec.Unless)})
		}
	}
	return list
}

const positionPrefix = "_genkey_"

// arguments numbers those of the short form as Spring does, and gathers a list's items in an array.
func arguments(args []conf.Arg) Object {
	object, places, position := Object{}, map[string]int{}, 0
	for _, arg := range args {
		if positional(arg) {
			arg.Key = fmt.Sprint(positionPrefix, position)
			position++
		}
		at, repeated := places[arg.Key]
		if !repeated {
			places[arg.Key], object = len(object), append(object, Member{arg.Key, arg.Value})
		} else if list, isList := object[at].Value.([]string); isList {
			list = append(list, arg.Value)
			object[at].Value = list
		} else {
			object[at].Value = []string{object[at].Value.(string), arg.Value}
		}
	}
	return object
}
