package definition

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/secret"
)

// The keys of the metadata that mean something to Spring.
const (
	responseTimeoutKey = "response-timeout"
	connectTimeoutKey  = "connect-timeout"
	corsKey            = "cors"
)

const longestTimeout = 365 * 24 * time.Hour

// Effective returns the route to compile, in which Spring's metadata has become settings.
func (d *Definition) Effective() (*conf.Route, conf.Faults) {
	route, r := d.Route, reader{stored: true}
	route.Timeout, route.ConnectTimeout = r.timeout(d.Metadata, responseTimeoutKey), r.timeout(d.Metadata, connectTimeoutKey)
	route.Predicates = splitPatterns(d.Predicates)
	r.refusePlaceholders(d.Filters)
	if cors := d.Metadata[corsKey]; cors != nil {
		spec := conf.Spec{Name: conf.CORSFilter, Order: new(math.MinInt32), Place: conf.Place{File: "metadata." + corsKey}}
		for _, member := range r.object(spec.Place.File, ordered(cors)) {
			r.flatten(spec.Place.File, &spec, member.Key, member.Value)
		}
		route.Filters = append(slices.Clip(route.Filters), spec)
	}
	return &route, r.faults
}

var placeholder = regexp.MustCompile(`^\$\{[\w.-]+(:.*)?\}$`)

// refusePlaceholders keeps "${JWT_SECRET}" from becoming a secret that anyone can guess, and that its mask would hide.
func (r *reader) refusePlaceholders(filters []conf.Spec) {
	for _, filter := range filters {
		for i, arg := range filter.Args {
			if placeholder.MatchString(arg.Value) && secret.Spec(filter).Args[i].Value == secret.Mask {
				r.failf(filter.Place.File, "%s: a secret is a placeholder, which only a configuration file expands; send the secret itself", filter.Name)
			}
		}
	}
}

func (r *reader) timeout(metadata map[string]any, key string) time.Duration {
	if metadata[key] == nil {
		return 0
	}
	millis, err := strconv.ParseInt(fmt.Sprint(metadata[key]), 10, 64)
	if err == nil && millis < 0 && key == responseTimeoutKey { // Spring's way to say that there is none
		return longestTimeout
	}
	if err != nil || millis < 1 {
		r.failf("metadata."+key, "expected a number of milliseconds, such as 2000")
	}
	return time.Duration(min(millis, longestTimeout.Milliseconds())) * time.Millisecond
}

// withTimeouts gives a route's metadata with its timeouts as Spring would have them.
func withTimeouts(route *conf.Route) map[string]any {
	metadata := map[string]any{}
	for key, value := range route.Metadata {
		if _, err := json.Marshal(value); err != nil { // such as TOML's nan
			value = fmt.Sprint(value)
		}
		metadata[key] = value
	}
	for key, timeout := range map[string]time.Duration{responseTimeoutKey: route.Timeout, connectTimeoutKey: route.ConnectTimeout} {
		if timeout > 0 {
			metadata[key] = timeout.Milliseconds()
		}
	}
	return metadata
}

// ordered turns metadata back into what parseJSON gives.
func ordered(value any) any {
	switch value := value.(type) {
	case map[string]any:
		object := Object{}
		for _, key := range slices.Sorted(maps.Keys(value)) {
			object = append(object, Member{key, ordered(value[key])})
		}
		return object
	case []any:
		list := make([]any, len(value))
		for i := range value {
			list[i] = ordered(value[i])
		}
		return list
	case int64, float64:
		return json.Number(fmt.Sprint(value))
	}
	return value
}

// splitPatterns reads "patterns": "/a/**,/b/**" as a list. Spring's arguments are strings, so that
// is how its users write one.
func splitPatterns(predicates []conf.Spec) []conf.Spec {
	isList := func(arg conf.Arg) bool { return arg.Key == "patterns" && strings.Contains(arg.Value, ",") }
	split := slices.Clone(predicates)
	for i, spec := range predicates {
		if (spec.Name != "Path" && spec.Name != "Host") || !slices.ContainsFunc(spec.Args, isList) {
			continue
		}
		split[i].Args = nil
		for _, arg := range spec.Args {
			pieces := []string{arg.Value}
			if isList(arg) {
				pieces = splitOutsideBraces(arg.Value)
			}
			for _, piece := range pieces {
				split[i].Args = append(split[i].Args, conf.Arg{Key: arg.Key, Value: strings.TrimSpace(piece)})
			}
		}
	}
	return split
}

func splitOutsideBraces(text string) (pieces []string) {
	depth, start := 0, 0
	for i, c := range text {
		switch {
		case c == '{':
			depth++
		case c == '}':
			depth--
		case c == ',' && depth == 0:
			pieces, start = append(pieces, text[start:i]), i+1
		}
	}
	return append(pieces, text[start:])
}
