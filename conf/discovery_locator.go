package conf

import (
	"math"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"sluice/conf/regex"
)

// Locator says how a route is made for each service. In URI, Predicates and Filters, {service},
// {SERVICE} and {path} stand for its name, that in upper case, and Prefix with the mapped name.
type Locator struct {
	Enabled bool
	Place   Place

	// Services, unless empty, are the only ones with a route. Both are globs in lower case.
	Services, IgnoredServices []string
	Metadata                  map[string]string // some instance must have all of it
	Self                      string

	Prefix    string // empty, or with a first slash and no last
	LowerCase bool
	NameMap   *regex.Replacer // from a name to its path, or nil

	IDPrefix string
	URI      string
	Order    int
	Timeout  time.Duration
	// Predicates and Filters are nil where the defaults apply.
	Predicates, Filters []Spec
}

func (l *Locator) decode(v value) {
	*l = Locator{LowerCase: true, IDPrefix: "discovery_", URI: "lb://{service}"}
	v.table(func(key func(string) value) {
		l.Place = v.place()
		enabled := key("enabled")
		enabled.bool(&l.Enabled)
		l.decodeSelection(key)
		l.decodePath(key)
		l.decodeRoute(key)
		v.config.IgnoredPaths = append(v.config.IgnoredPaths, key("ignored_paths").pathPatterns()...)
		if !enabled.present() && slices.ContainsFunc(v.entries(), func(e value) bool { return e.node.Key != "ignored_paths" }) {
			v.warnf("no routes are made without enabled = true")
		}
	})
}

func (l *Locator) decodeSelection(key func(string) value) {
	key("self").string(&l.Self)
	services := key("services")
	l.Services, l.IgnoredServices = services.globs(), key("ignored_services").globs()
	if services.present() && len(l.Services) == 0 {
		services.failf(`give at least one name, or "*" for all`)
	}
	if metadata := key("metadata"); len(metadata.entries()) > 0 {
		var flat Spec // so that a key with dots needs no quotes
		flat.flatten(metadata, "")
		metadata.check(flat.expandArgs())
		l.Metadata = map[string]string{}
		for _, arg := range flat.Args {
			if _, taken := l.Metadata[arg.Key]; taken {
				metadata.failf("%s takes one value", arg.Key)
			}
			l.Metadata[arg.Key] = arg.Value
		}
	}
}

func (v value) globs() (globs []string) {
	v.eachWord(func(item value, glob string) {
		if _, err := path.Match(glob, ""); err != nil {
			item.failf(`expected a name with * and ?, such as "internal-*", not %q`, glob)
		}
		globs = append(globs, strings.ToLower(glob))
	})
	return globs
}

// notPlain finds what would mean more than itself in a pattern, a replacement or a path.
var notPlain = regexp.MustCompile(`[^\pL\pN/_.~@+:=-]`)

const plainPathHint = "letters, digits, slashes and - _ . ~ @ + : ="

func (l *Locator) decodePath(key func(string) value) {
	key("lower_case").bool(&l.LowerCase)
	if prefix := key("prefix"); prefix.string(&l.Prefix) {
		segments := strings.FieldsFunc(l.Prefix, func(r rune) bool { return r == '/' })
		if notPlain.MatchString(l.Prefix) || slices.Contains(segments, ".") || slices.Contains(segments, "..") {
			prefix.failf(`expected a path such as "/api", with %s, not %q`, plainPathHint, l.Prefix)
		}
		l.Prefix = strings.TrimSuffix("/"+strings.Join(segments, "/"), "/")
	}

	pattern, template := key("name_pattern"), key("name_template")
	switch {
	case pattern.present() && template.present():
		l.decodeNameMap(pattern, template)
	case pattern.present():
		pattern.failf(`it needs a name_template, such as "${version}/${name}"`)
	case template.present():
		template.failf(`it needs a name_pattern, such as '(?<name>.+)-(?<version>v\d+)'`)
	}
}

func (l *Locator) decodeNameMap(pattern, template value) {
	var expr string
	if !pattern.string(&expr) {
		return
	}
	re, err := regex.Compile(expr)
	if !pattern.check(err) {
		return
	}
	text, isText := template.node.Value.(string)
	if !isText {
		template.mismatch("text in quotes")
		return
	}
	if text, err = expand(text, groupsIn(expr)); !template.check(err) {
		return
	}
	l.NameMap, err = re.Replacer(text, func(literal string) string {
		if notPlain.MatchString(literal) {
			template.failf("besides ${groups} it can hold %s, not %q", plainPathHint, literal)
		}
		return literal
	})
	template.check(err)
}

// ownVariable finds a pattern's variable that has the name of one of the locator's.
var ownVariable = regexp.MustCompile(`\{\*(service|SERVICE|path)\}|\{(service|SERVICE|path):`)

func (l *Locator) decodeRoute(key func(string) value) {
	if prefix := key("id_prefix"); prefix.string(&l.IDPrefix) && (len(l.IDPrefix) > maxIDLength/2 || strings.ContainsFunc(l.IDPrefix, unicode.IsControl)) {
		prefix.failf("it has at most %d bytes and no control characters", maxIDLength/2)
	}
	key("order").int(&l.Order, math.MinInt32, math.MaxInt32)
	key("timeout").duration(&l.Timeout)
	if uri := key("uri"); uri.string(&l.URI) {
		endpoint, err := ParseEndpoint(strings.NewReplacer("{service}", "sample", "{SERVICE}", "SAMPLE", "{path}", "/sample").Replace(l.URI))
		if uri.check(err) && endpoint.Kind == Proxy && len(endpoint.Target) > 1 {
			uri.warnf("its path is dropped, as Spring drops it; PrefixPath puts a path in front of the request's")
		}
	}
	if filters := key("filters"); filters.present() {
		l.Filters = filters.filters()
	}
	predicates := key("predicates")
	if !predicates.present() {
		return
	}
	l.Predicates = predicates.predicates()
	distinct := false
	for _, spec := range l.Predicates {
		for _, arg := range spec.Args {
			distinct = distinct || strings.Contains(strings.ToLower(arg.Value), "{service}") || strings.Contains(arg.Value, "{path}")
			if match := ownVariable.FindStringSubmatch(arg.Value); match != nil {
				predicates.failf("{%s} is the locator's own; give the variable another name", match[1]+match[2])
			}
		}
	}
	if !distinct {
		predicates.warnf("none has {service} or {path}, so the first service takes every request that matches")
	}
}
