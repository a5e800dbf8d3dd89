package translate

import (
	"regexp"
	"slices"
	"strings"

	"sluice/conf/spring/internal/boot"
	"sluice/conf/spring/internal/report"
)

func (t *translator) globalCORS(k key) {
	k.At("add-to-simple-url-handler-mapping").Accept() // preflights never need a route
	for _, entry := range k.At("cors-configurations").Entries() {
		if !entry.Bracketed() || !strings.HasPrefix(entry.Name(), "/") {
			skip(entry, "a pattern counts only in the form '[/**]', so Spring ignores this too")
			continue
		}
		t.append("cors", cors(entry, entry.Name()))
		translated(entry, "[[cors]]")
	}
}

func cors(k key, pattern string) *node {
	policy := table(k)
	if pattern != "" {
		policy.Set("paths", texts(k, pattern))
	}
	credentials := k.At("allow-credentials")
	corsOrigins(policy, k, credentials)
	for name := range strings.FieldsSeq("allowed_methods allowed_headers") {
		if items := wholeNames(k.At(name)); len(items) > 0 {
			policy.Set(name, texts(k.At(name), items...))
		}
	}
	if exposed := k.At("exposed-headers"); len(words(exposed)) > 0 {
		policy.Set("exposed_headers", texts(exposed, words(exposed)...))
	}
	for name := range strings.FieldsSeq("allow_credentials allow_private_network") {
		if flag := k.At(name); strings.Contains(textOr(flag, ""), "${") {
			policy.Set(name, scalar(flag, textOr(flag, "")))
		} else if flag.Bool(false) {
			policy.Set(name, scalar(flag, true))
		}
	}
	if age := k.At("max-age"); textOr(age, "") != "" {
		policy.Set("max_age", typed(age, textOr(age, "")))
	}
	return policy
}

var originForm = regexp.MustCompile(`^(null|[A-Za-z][-+.A-Za-z0-9]*://[^/*\s]+)/?$`)

func corsOrigins(policy *node, k, credentials key) {
	origins, patterns := k.At("allowed-origins"), k.At("allowed-origin-patterns")
	wide := slices.DeleteFunc(wholeOrItems(patterns), func(pattern string) bool { return pattern == "" })
	flag, _ := credentials.Peek()
	exact := slices.DeleteFunc(words(origins), func(origin string) bool {
		switch now, _ := origins.With(origin).Peek(); {
		case now == "*" && slices.Contains([]string{"true", "on", "yes", "1"}, strings.ToLower(flag)):
			origins.Notef(report.Differs, `"*" with credentials lets every site call with the user's cookies, as Spring did before Boot 2.4; later ones fail such requests`)
			wide = append(wide, origin)
		case now == "*", strings.Contains(origin, "${"), originForm.MatchString(origin):
			return false
		default:
			origins.Notef(report.NotApplied, "no browser sends %q as its origin, so it allows nothing in Spring either; "+
				"write https://host:port, and put one with a * under allowed-origin-patterns", origin)
		}
		return true
	})
	if len(exact)+len(wide) == 0 {
		k.Notef(report.Differs, "it allows no origin, so every request from another site gets a 403, as in Spring")
	}
	if len(exact) > 0 || len(wide) == 0 {
		policy.Set("allowed_origins", texts(origins, exact...))
	}
	if len(wide) > 0 {
		policy.Set("allowed_origin_patterns", texts(patterns.Or(origins), wide...))
	}
}

// words returns a list's items, each cut at its commas. A placeholder stays whole.
func words(k key) (all []string) {
	for _, item := range wholeOrItems(k) {
		all = append(all, boot.Split(item)...)
	}
	return all
}

// wholeNames is words for a list in which Spring takes each item whole, so that one with commas names nothing.
func wholeNames(k key) []string {
	if !k.IsList() {
		return words(k)
	}
	var all []string
	for _, item := range k.Items() {
		if pieces := words(item); len(pieces) > 1 {
			item.Notef(report.NotApplied, oneItem)
		} else {
			all = append(all, pieces...)
		}
	}
	return all
}

const oneItem = "Spring takes this item for one name, commas and all, so it matches nothing there either; give each name an item of its own"
