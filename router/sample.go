package router

import (
	"cmp"
	"net/netip"
	"regexp/syntax"
	"slices"
	"strings"
	"time"
	"unicode"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/conf"
	"sluice/router/internal/pattern"
)

// sample is a request that is made up to fit predicates. It is a guess until they have been run on it.
type sample struct {
	method, host, path, query string
	headers                   [][2]string
	from                      netip.Addr
	at                        time.Time
}

func sampleOf(part slice) sample {
	s := sample{method: cmp.Or(part.method, "GET")}
	var path []byte
	for _, segment := range part.path.Sample(textFor) {
		path = escape.Segment(append(path, '/'), []byte(segment))
	}
	if part.path.slash || len(path) == 0 {
		path = append(path, '/')
	}
	if s.path = string(path); part.host.name != pattern.Everything {
		s.host = strings.Join(part.host.name.Sample(textFor), ".")
	}
	if part.host.port != nil {
		s.host += ":" + strings.ReplaceAll(strings.Join(part.host.port.Sample(textFor), ""), "x", "1")
	}
	return s
}

// meet adds what a predicate other than Path, Host and Method asks for.
func (s *sample) meet(spec conf.Spec, secret bool) {
	args := conf.NewArgs(spec)
	value := func() string {
		if expr := args.StringOr("regexp", ""); expr == "" || !secret {
			return cmp.Or(textFor(expr), "x")
		}
		return "SECRET"
	}
	switch spec.Name {
	case "Header":
		name := args.String("header")
		s.headers = append(s.headers, [2]string{name, value()})
	case "Cookie":
		name := args.String("name")
		s.headers = append(s.headers, [2]string{"Cookie", name + "=" + value()})
	case "Query":
		name := args.String("param")
		s.query += "&" + string(escape.Param(nil, []byte(name))) + "=" + string(escape.Param(nil, []byte(value())))
	case "RemoteAddr", "XForwardedRemoteAddr":
		if networks := args.Networks("sources"); len(networks) > 0 {
			s.from = networks[0].Addr()
		}
	case "After":
		s.at = args.Instant("datetime").Add(time.Second)
	case "Before":
		s.at = args.Instant("datetime").Add(-time.Second)
	case "Between":
		s.at = args.Instant("datetime1").Add(time.Second)
	case "CloudFoundryRouteService":
		s.headers = append(s.headers, [2]string{"X-CF-Forwarded-Url", "x"}, [2]string{"X-CF-Proxy-Signature", "x"}, [2]string{"X-CF-Proxy-Metadata", "x"})
	}
}

func (s sample) target() string {
	if s.query == "" {
		return s.path
	}
	return s.path + "?" + s.query[1:]
}

// fill makes the exchange that sluice explain would make of the sample.
func (s sample) fill(x *chain.Exchange) {
	x.Reset()
	r := &x.Request
	r.Method, r.Path, r.Query = []byte(s.method), []byte(s.path), []byte(s.target()[len(s.path):])
	r.OriginalPath, r.OriginalHost = r.Path, []byte(cmp.Or(s.host, "localhost"))
	r.Header.Add("Host", r.OriginalHost)
	for _, field := range s.headers {
		r.Header.Add(field[0], []byte(field[1]))
	}
	x.Peer, x.Start = netip.AddrPortFrom(cmp.Or(s.from, netip.AddrFrom4([4]byte{127, 0, 0, 1})), 0), s.at
	if s.at.IsZero() {
		x.Start = time.Now()
	}
}

// String gives the sample as the arguments of sluice explain.
func (s sample) String() string {
	var words []string
	for _, field := range s.headers {
		words = append(words, "-H", quoted(field[0]+": "+field[1]))
	}
	if s.from.IsValid() {
		words = append(words, "-client", s.from.String())
	}
	if !s.at.IsZero() {
		words = append(words, "-at", s.at.Format(time.RFC3339Nano))
	}
	url := s.target()
	if s.host != "" {
		url = "http://" + s.host + url
	}
	return strings.Join(append(words, s.method, quoted(url)), " ")
}

// quoted protects a word from a shell, if it needs that.
func quoted(word string) string {
	if strings.ContainsAny(word, " ?&;'\"$*!()[]{}<>|\\`#~") {
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return word
}

// textFor makes a short text that the regex is likely to match.
func textFor(expr string) string {
	re, err := syntax.Parse(expr, syntax.Perl)
	if err != nil {
		return ""
	}
	return textOf(re)
}

func textOf(re *syntax.Regexp) (text string) {
	const longest = 4 << 10
	switch re.Op {
	case syntax.OpLiteral:
		return string(re.Rune)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return "x"
	case syntax.OpCharClass:
		return memberOf(re.Rune)
	case syntax.OpCapture, syntax.OpPlus, syntax.OpStar, syntax.OpQuest, syntax.OpAlternate:
		return textOf(re.Sub[0])
	case syntax.OpRepeat:
		text = textOf(re.Sub[0])
		return strings.Repeat(text, min(max(re.Min, min(re.Max, 1)), longest/max(len(text), 1)))
	case syntax.OpConcat:
		for _, sub := range re.Sub {
			text += textOf(sub)
		}
	}
	return text
}

// memberOf picks a plain character from a class, which is a list of first and last runes.
func memberOf(ranges []rune) string {
	for _, wanted := range "xa1A" {
		for pair := range slices.Chunk(ranges, 2) {
			if pair[0] <= wanted && wanted <= pair[1] {
				return string(wanted)
			}
		}
	}
	for pair := range slices.Chunk(ranges, 2) {
		if first := max(pair[0], '!'); first <= pair[1] && unicode.IsPrint(first) {
			return string(first)
		}
	}
	return ""
}
