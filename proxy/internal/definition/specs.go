package definition

import (
	"fmt"
	"strings"

	"sluice/conf"
)

// maxArguments is the most in one predicate or filter.
const maxArguments = 10_000

// specs reads predicates or filters, each in the short or the full form.
func (r *reader) specs(field string, value any, filters bool) (specs []conf.Spec) {
	items, isArray := value.([]any)
	if value != nil && !isArray {
		r.failf(field, "expected an array, not %s", kind(value))
	} else if len(items) > maxSpecs {
		r.failf(field, "there are more than %d entries", maxSpecs)
		return nil
	}
	for i, item := range items {
		at := fmt.Sprintf("%s[%d]", field, i)
		var spec conf.Spec
		switch item := item.(type) {
		case string:
			spec = conf.Specs(item)[0]
		case Object:
			spec = r.fullForm(at, item, filters)
		default:
			r.failf(at, `expected "Name=arguments" or {"name": "Name", "args": {...}}, not %s`, kind(item))
		}
		if len(spec.Args) > maxArguments {
			r.failf(at, "there are more than %d arguments", maxArguments)
		}
		spec.Place = conf.Place{File: at}
		specs = append(specs, spec)
	}
	return specs
}

func (r *reader) fullForm(at string, fields Object, filter bool) (spec conf.Spec) {
	if spec.Name, _ = fields.get("name").(string); spec.Name == "" {
		r.failf(at+".name", `this entry needs a name, as in {"name": "StripPrefix", "args": {"parts": 1}}`)
	}
	for _, member := range r.object(at+".args", fields.get("args")) {
		r.flatten(at+".args", &spec, member.Key, member.Value)
	}
	if !filter {
		r.known(at+".", fields, "name", "args")
		return spec
	}
	r.known(at+".", fields, "name", "args", "order", "when", "unless")
	spec.Order = r.order(at+".order", fields.get("order"))
	spec.When, spec.Unless = r.specs(at+".when", fields.get("when"), false), r.specs(at+".unless", fields.get("unless"), false)
	return spec
}

// flatten adds arguments in written order. Nested objects become dotted keys, as in a file.
func (r *reader) flatten(field string, spec *conf.Spec, key string, value any) {
	if r.checkKey(field, key); len(spec.Args) > maxArguments || len(r.faults) > 0 {
		return
	}
	if text, isScalar := scalar(value); isScalar {
		if strings.HasPrefix(key, positionPrefix) {
			key = ""
		}
		spec.Args = append(spec.Args, conf.Arg{Key: key, Value: text})
		return
	}
	switch value := value.(type) {
	case Object:
		for _, member := range value {
			r.flatten(field, spec, key+"."+member.Key, member.Value)
		}
	case []any:
		for _, item := range value {
			r.flatten(field, spec, key, item)
		}
	}
}
