package translate

import (
	"regexp"
	"slices"
	"strings"

	"sluice/conf/spring/internal/boot"
	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
	"sluice/conf/spring/internal/spel"
)

// adapt gives a predicate or a filter, as arguments, what Spring keeps in settings and beans.
func (t *translator) adapt(s *spec, route string) {
	g := t.gateway
	for _, kind := range []string{"filter", "predicate"} {
		if enabled := g.At(kind + ".[" + s.name + "].enabled"); s.name != "LocalResponseCache" && !enabled.Bool(true) {
			enabled.Failf("it switches off %s, which is in use; Spring refuses that too", s.name)
		}
	}
	switch s.name {
	case "Path":
		t.pathPredicate(s)
	case "Method":
		s.args = slices.DeleteFunc(s.args, func(a arg) bool {
			several := len(boot.Split(a.text())) > 1
			if several {
				a.at.Notef(report.NotApplied, oneItem)
			}
			return several
		})
	case "Host":
		if g.At("predicate.host.include-port").Bool(true) {
			s.add("", s.at, "false")
		}
	case "Version":
		for _, argument := range []string{"header", "queryParameter", "pathSegment"} {
			s.inherit(argument, t.root.At("spring.webflux.apiversion.use."+argument))
		}
		if parameters := t.root.At("spring.webflux.apiversion.use.media-type-parameter").Entries(); len(parameters) > 0 {
			s.inherit("mediaTypeParameter", parameters[0])
		}
	case "SetStatus":
		s.inherit("originalStatusHeaderName", g.At("set-status.original-status-header-name"))
	case "RequestSize":
		if len(s.args) > 0 && s.args[0].name == "" {
			s.at.Notef(report.Differs, "this size counts; Spring ignores RequestSize's short form, and allows 5 MB")
		}
	case "CacheRequestBody":
		if class := s.take("bodyClass"); class != nil {
			class.at.Notef(report.NotApplied, "the body is kept as bytes, of up to 8 MB unless maxSize says more")
		}
	case "LocalResponseCache":
		s.inherit("timeToLive", g.At("filter.local-response-cache.time-to-live"))
		s.inherit("size", g.At("filter.local-response-cache.size"))
	case "SecureHeaders":
		secureHeaders(s, g.At("filter.secure-headers"))
	case "AddResponseHeader":
		if len(s.args) == 3 && s.args[2].name == "" && !isFlag(s.args[2].text()) && !strings.Contains(s.args[2].text(), "${") {
			s.args = s.args[:2]
			s.at.Notef(report.NotApplied, "the value ends at its first comma, as in Spring; a value with commas needs name and args")
		}
	case "Retry":
		retryExceptions(s.get("exceptions"))
	case "RequestRateLimiter":
		t.rateLimiter(s)
	case "CircuitBreaker", "Hystrix":
		t.circuitBreaker(s, route)
	}
}

func (t *translator) basePath() string {
	base := t.root.At("spring.webflux.base-path")
	translated(base, "the start of each Path pattern")
	return cleanPrefix(base.Now())
}

func (t *translator) pathPredicate(s *spec) {
	prefix := t.basePath()
	var flag []arg
	if last := len(s.args) - 1; last >= 0 && isFlag(s.args[last].text()) {
		s.args, flag = s.args[:last], []arg{s.args[last]}
	}
	s.args = slices.DeleteFunc(s.args, func(a arg) bool {
		now, known := a.at.With(a.text()).Peek()
		// Half a pattern, cut at a comma in its regex, is a fault when it is compiled.
		useless := known && !strings.HasPrefix(now, "/") && strings.Count(now, "{") == strings.Count(now, "}") && !strings.HasPrefix(now, "#{")
		if useless {
			a.at.Notef(report.NotApplied, "the pattern %q does not start with /, so it matches nothing in Spring either", now)
		} else {
			a.values[0] = prefix + a.values[0]
			t.patterns = append(t.patterns, prefix+now)
		}
		return useless
	})
	if len(s.args) > 0 {
		s.args = append(s.args, flag...)
	}
}

func isFlag(text string) bool {
	return strings.EqualFold(text, "true") || strings.EqualFold(text, "false")
}

// editsFraming reports a filter for a header that the gateway writes itself, to fit each connection.
func editsFraming(s *spec) bool {
	name := s.get("name", "")
	edits := headerEdit.MatchString(s.name) && name != nil &&
		slices.Contains([]string{"connection", "content-length", "transfer-encoding"}, strings.ToLower(name.text()))
	if edits {
		s.at.Notef(report.NotApplied, "the gateway writes %s itself, to fit the body and the connection", name.text())
	}
	return edits
}

var (
	headerEdit = regexp.MustCompile(`^(Add|Set|Remove|Dedupe)(Request|Response)Header$`)
	// failureClass has Java's names for the ways in which a call can fail here.
	failureClass = regexp.MustCompile(`(Timeout|NotFound|IO|Connect|Socket|PrematureClose|UnknownHost|ClosedChannel|NoRouteToHost)Exception$|` +
		`(^|\.)((Runtime|ResponseStatus)?Exception|Throwable)$|\$\{`)
)

func retryExceptions(a *arg) {
	if a == nil {
		return
	}
	a.isList, a.values = true, slices.DeleteFunc(boot.Split(a.text()), func(class string) bool {
		foreign := !failureClass.MatchString(class)
		if foreign {
			a.at.Notef(report.NotApplied, "%s is thrown by Java code only", class)
		}
		return foreign
	})
}

func secureHeaders(s *spec, settings key) {
	if s.get("enable", "disable", "permissionsPolicy") == nil {
		s.inherit("enable", settings.At("enable"))
		s.inherit("disable", settings.At("disable"))
	}
	s.inherit("xssProtectionHeaderValue", settings.At("xss-protection-header"))
	for name := range strings.FieldsSeq("strictTransportSecurity frameOptions contentTypeOptions referrerPolicy contentSecurityPolicy downloadOptions permittedCrossDomainPolicies") {
		s.inherit(name+"HeaderValue", settings.At(name))
	}
	if enabled := s.get("enable"); enabled != nil && strings.Contains(strings.ToLower(enabled.text()), "permissions-policy") {
		s.inherit("permissionsPolicy", settings.At("permissions-policy"))
	}
}

func (t *translator) rateLimiter(s *spec) {
	t.limited = true
	if bean := s.take("rateLimiter"); bean != nil && !strings.Contains(props.Relaxed(bean.text()), "redisratelimiter") {
		bean.at.Notef(report.Differs, "the bean %s is Java; a token bucket with this filter's numbers takes its place", spel.Bean(bean.text()))
	}
	const choices = `; key = "header:NAME", "query:NAME", "path", "claim:NAME" or "principal" among the args chooses another`
	switch bean := s.take("keyResolver"); {
	case s.get("key") != nil:
	case bean != nil:
		bean.at.Notef(report.Differs, "the key resolver %s is a Java bean, so requests are counted by the client's address%s", spel.Bean(bean.text()), choices)
	default:
		s.at.Notef(report.Differs, "Spring takes the program's key resolver bean, or else the principal; requests are counted by the client's address%s", choices)
	}
	names := map[string]string{"capacity": "burstCapacity", "refillTokens": "replenishRate", "refillPeriod": "per"}
	for i, a := range s.args {
		family, name, dotted := strings.Cut(a.name, ".")
		if dotted {
			if s.args[i].name = name; strings.HasPrefix(family, "bucket4j") && names[name] != "" {
				s.args[i].name = names[name]
			}
		}
	}
	settings := t.gateway.At("redis-rate-limiter")
	switch burst := s.get("burstCapacity"); {
	case burst == nil:
		s.add("burstCapacity", s.at, "1")
	case s.get("replenishRate") == nil && s.get("per") != nil:
		s.add("replenishRate", burst.at, burst.text())
	}
	if s.get("key") == nil {
		s.add("key", s.at, "address")
	}
	for name := range strings.FieldsSeq("includeHeaders remainingHeader replenishRateHeader burstCapacityHeader requestedTokensHeader") {
		s.inherit(name, settings.At(name))
	}
	settings = t.gateway.At("filter.request-rate-limiter")
	s.inherit("denyEmptyKey", settings.At("deny-empty-key"))
	s.inherit("emptyKeyStatus", settings.At("empty-key-status-code"))
	if s.inherit("throwOnLimit", settings.At("throw-on-limit")); s.get("throwOnLimit") == nil {
		s.add("throwOnLimit", s.at, "false")
	}
}
