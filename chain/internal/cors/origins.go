package cors

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"sluice/chain"
)

// origins are those that a policy allows.
type origins struct {
	all      bool
	exact    []string
	patterns []*regexp.Regexp
}

var (
	originForm = regexp.MustCompile(`^(null|[A-Za-z][-+.A-Za-z0-9]*://[^/*\s]+)$`)
	portList   = regexp.MustCompile(`:\[(\*|\d+(?:\s*,\s*\d+)*)\]$`)
)

func readOrigins(s *chain.Setup) (o origins) {
	first, written := s.Lookup("allowedOrigins") // an empty list allows none
	for _, origin := range append(strings.Fields(strings.ReplaceAll(first, ",", " ")), s.Names("allowedOrigins")...) {
		if origin = strings.TrimSuffix(origin, "/"); origin == "*" {
			o.all = true
		} else if o.exact = append(o.exact, origin); !originForm.MatchString(origin) {
			s.Failf("allowedOrigins", "%q is not an origin such as https://example.org; one with a * belongs in allowedOriginPatterns", origin)
		}
	}
	for _, pattern := range s.Names("allowedOriginPatterns") {
		pattern, ports := strings.ToValidUTF8(strings.TrimSuffix(pattern, "/"), "?"), ""
		if list := portList.FindStringSubmatch(pattern); list != nil {
			pattern = strings.TrimSuffix(pattern, list[0])
			if ports = `(:\d+)?`; list[1] != "*" {
				ports = ":(" + strings.ReplaceAll(strings.Join(strings.Fields(list[1]), ""), ",", "|") + ")"
			}
		}
		re, err := regexp.Compile("(?i)^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + ports + "$")
		if err != nil {
			s.Failf("allowedOriginPatterns", "%v", err)
		}
		o.patterns = append(o.patterns, re)
	}
	if !o.all && len(o.exact)+len(o.patterns) == 0 && !written {
		s.Failf("allowedOrigins", "give these, or allowedOriginPatterns")
	}
	return o
}

func (o *origins) allow(origin []byte) bool {
	origin = bytes.TrimSuffix(origin, []byte("/"))
	return o.all || slices.ContainsFunc(o.exact, func(exact string) bool { return chain.EqualFold(origin, exact) }) ||
		slices.ContainsFunc(o.patterns, func(pattern *regexp.Regexp) bool { return pattern.Match(origin) })
}

// isOwn reports that the origin is the gateway as the client addressed it, perhaps through a trusted proxy.
func isOwn(origin []byte, x *chain.Exchange) bool {
	r, own := &x.Request, plainHTTP
	if x.TLS != nil {
		own = secureHTTP
	}
	scheme, host, _ := bytes.Cut(origin, []byte("://"))
	usualPort := []byte(":80")
	if string(scheme) == "https" {
		usualPort = []byte(":443")
	}
	return chain.EqualFold(scheme, firstItem(&r.Header, "X-Forwarded-Proto", own)) &&
		chain.EqualFold(bytes.TrimSuffix(host, usualPort), bytes.TrimSuffix(firstItem(&r.Header, "X-Forwarded-Host", r.OriginalHost), usualPort))
}

var plainHTTP, secureHTTP = []byte("http"), []byte("https")

func firstItem(header *chain.Header, name string, fallback []byte) []byte {
	for item := range header.Items(name) {
		return item
	}
	return fallback
}
