package translate

import (
	"fmt"
	"regexp"
	"strings"

	"sluice/conf/spring/internal/report"
	"sluice/conf/spring/internal/spel"
)

const unknownSpEL = "this SpEL is not one of the forms that Sluice recognises; write it as [discovery.locator] in a TOML file, see docs/discovery.md"

var serviceNames = spel.Names{Plain: "{service}", Lower: "{service}", Upper: "{SERVICE}", Replaced: "{replaced}"}

func (t *translator) locator(k key) {
	enabled := k.At("enabled")
	if !enabled.Bool(false) {
		if enabled.Exists() {
			k.Accept()
		}
		skip(k, "the locator is not enabled")
		return
	}
	t.set("discovery.locator.enabled", enabled, scalar(enabled, true))
	if !t.registry && len(t.listed) == 0 {
		enabled.Notef(report.Differs, "no registry is named, so there is no service to make a route for; set eureka.client.service-url.defaultZone or the like")
	}
	lower := k.At("lower-case-service-id")
	lowerCase := lower.Bool(false)
	for _, unread := range k.At("predicates").Unused() {
		text, _ := unread.Raw()
		lowerCase = lowerCase || strings.Contains(text, "toLowerCase")
	}
	t.set("discovery.locator.lower_case", lower, scalar(lower, lowerCase))
	t.copy("discovery.locator.id_prefix", k.At("route-id-prefix"))
	t.locatorURI(k.At("url-expression"))
	t.include(k.At("include-expression"))
	mapped := t.nameMap(k)
	if mapped && !k.At("predicates").Exists() {
		t.locatorTable().Set("predicates", texts(k, "Path=/{service}/**"))
	}
	if (mapped || k.At("predicates").Exists()) && !k.At("filters").Exists() { // Spring's default, which cuts the name wherever it stands
		name := serviceNames.Plain
		if t.eureka && !lower.Bool(false) {
			name = serviceNames.Upper
		}
		t.locatorTable().Set("filters", texts(k, "RewritePath=/"+name+"/?(?<remaining>.*), /${remaining}"))
	}
	if base := t.basePath(); base != "" { // Spring matches below it, and keeps it in the path
		locator := t.locatorTable()
		locator.Set("predicates", texts(k, "Path="+base+"{path}/**"))
		locator.Set("filters", texts(k, fmt.Sprintf("ReplacePrefix=%d, %s", strings.Count(base, "/")+1, base)))
	}
	for _, name := range []string{"predicates", "filters"} {
		if written := k.At(name); written.Exists() {
			if specs := t.locatorSpecs(written); len(specs) > 0 || name == "filters" {
				t.set("discovery.locator."+name, written, specNodes(written, specs))
			}
		}
	}
	t.ignoreUnregistered()
}

// ownAddress is a url-expression that spells out an instance's address, as on Kubernetes.
var ownAddress = regexp.MustCompile(`^(uri|'https?://'\+(serviceId|host)\+':'\+port)$`)

func (t *translator) locatorURI(k key) {
	expr, set := k.Text()
	if !set {
		return
	}
	if ownAddress.MatchString(strings.ReplaceAll(expr, " ", "")) {
		k.Notef(report.Differs, "requests are balanced over the instances that the registry lists")
		expr = "'lb://'+serviceId"
		if written, _ := k.Raw(); strings.Contains(written, "https") {
			expr = "'lb:https://'+serviceId"
		}
	}
	if len(spel.Replacements(expr)) > 0 {
		k.Failf(unknownSpEL)
	} else if uri, ok := template(k, expr); ok {
		t.set("discovery.locator.uri", k, scalar(k, uri))
	}
}

// nameMap translates serviceId.replace('-service', ”), and reports whether the locator has such a call.
func (t *translator) nameMap(k key) bool {
	var first *spel.Replacement
	for _, unread := range append(k.At("predicates").Unused(), k.At("filters").Unused()...) {
		text, _ := unread.Raw()
		for _, replacement := range spel.Replacements(text) {
			if first == nil {
				first = &replacement
				t.set("discovery.locator.name_pattern", unread, scalar(unread, replacement.Pattern))
				t.set("discovery.locator.name_template", unread, scalar(unread, replacement.Template))
			} else if replacement != *first {
				unread.Failf(unknownSpEL)
			}
		}
	}
	return first != nil
}

func template(from key, expr string) (string, bool) {
	text, ok := spel.Template(expr, serviceNames)
	text = strings.ReplaceAll(text, "/"+serviceNames.Replaced, "{path}") // which starts with its slash
	if ok = ok && !strings.Contains(text, serviceNames.Replaced); !ok {
		from.Failf(unknownSpEL)
	}
	return text, ok
}

// locatorSpecs reads predicates or filters in which every value is SpEL.
func (t *translator) locatorSpecs(k key) (specs []*spec) {
	for _, item := range k.WithGroups().Items() {
		s, recognised := readSpec(item), true
		if s == nil {
			continue
		}
		for _, a := range s.args {
			for i, expr := range a.values {
				var ok bool
				a.values[i], ok = template(a.at, expr)
				recognised = recognised && ok
			}
		}
		if recognised {
			s.bind()
			t.adapt(s, "")
			specs = append(specs, s)
		}
	}
	return specs
}

func (t *translator) include(k key) {
	expr := k.Now()
	selection, ok := spel.Include(expr)
	if expr == "" {
		return
	} else if !ok {
		k.Failf(unknownSpEL)
		return
	}
	if len(selection.Only) > 0 {
		t.set("discovery.locator.services", k, texts(k, selection.Only...))
	}
	if len(selection.Except) > 0 {
		t.set("discovery.locator.ignored_services", k, texts(k, selection.Except...))
	}
	for _, pair := range selection.Metadata {
		t.section(k, "discovery", "locator", "metadata").Set(pair[0], scalar(k, pair[1]))
		translated(k, "discovery.locator.metadata")
	}
}

// ignoreUnregistered keeps the locator from the services that only Ribbon knows: Sluice's covers
// all that are written, and Spring's only those that a discovery client lists.
func (t *translator) ignoreUnregistered() {
	if len(t.ribbonOnly) == 0 {
		return
	}
	locator := t.locatorTable()
	if locator.Get("ignored_services") == nil {
		locator.Set("ignored_services", list(t.root))
	}
	globs := locator.Get("ignored_services")
	globs.Children = append(globs.Children, texts(t.root, t.ribbonOnly...).Children...)
}
