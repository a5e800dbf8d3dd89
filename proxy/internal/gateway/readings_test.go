package gateway

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// accessPolicy says which requests need a key: those that a predicate takes, or all others.
type accessPolicy struct {
	path    string // a pattern, or empty for a value
	value   string // a key of valueReadings
	inverse bool
	// answers is true if Respond stands in for the guard. Only a guard cares about a ; as part of a segment.
	answers bool
}

// valueReadings has, for a predicate, whether it holds for each value that an upstream might read.
var valueReadings = map[string]func(*http.Request) []bool{
	"Header=X-As,yes": func(request *http.Request) []bool { return equalTo("yes", cgiValues(request, "X-As")) },
	"Method=POST": func(request *http.Request) []bool {
		return equalTo("POST", []string{request.Method, strings.ToUpper(request.Method)})
	},
	"Cookie=as,yes": func(request *http.Request) []bool {
		var values []string
		for _, cookie := range request.CookiesNamed("as") {
			values = append(values, cookie.Value, strings.ReplaceAll(cookie.Value, "%79", "y"))
		}
		return equalTo("yes", values)
	},
	"Query=as,yes": func(request *http.Request) []bool {
		var values []string
		for param := range strings.FieldsFuncSeq(request.URL.RawQuery, func(r rune) bool { return r == '&' || r == ';' }) {
			if value, named := strings.CutPrefix(param, "as="); named {
				values = append(values, value)
			}
		}
		return equalTo("yes", values)
	},
}

func equalTo(wanted string, values []string) (results []bool) {
	for _, value := range values {
		results = append(results, value == wanted)
	}
	return results
}

// refuses judges a request as the upstream got it, in each way that an upstream might read it.
func (p accessPolicy) refuses(request *http.Request) bool {
	if p.path == "" {
		results := valueReadings[p.value](request)
		return slices.Contains(results, !p.inverse) || (p.inverse && len(results) == 0)
	}
	expr := strings.NewReplacer("/**", "(/[^/]*)*", "/*", "/[^/]*").Replace(p.path)
	pattern := regexp.MustCompile("^" + expr + "/?$")
	target, _, _ := strings.Cut(request.RequestURI, "?")
	return slices.ContainsFunc(upstreamReadings(strings.TrimSuffix(target, sessionID)), func(path string) bool {
		return pattern.MatchString(path) != p.inverse && (!p.answers || !strings.Contains(path, ";"))
	})
}

// sessionID names no page for an upstream that keeps it, so that is no reading.
const sessionID = ";jsessionid=1"

// cgiValues returns a header's items from the head and the trailer, under every spelling of its name.
func cgiValues(request *http.Request, name string) (values []string) {
	for _, fields := range []http.Header{request.Header, request.Trailer} {
		for other, lines := range fields {
			if len(lines) > 0 && strings.EqualFold(strings.NewReplacer("_", "-", ".", "-").Replace(other), name) {
				values = append(values, strings.Split(strings.Join(lines, ", "), ", ")...)
			}
		}
	}
	return values
}

var pathParams, emptySegments = regexp.MustCompile(`;[^/]*`), regexp.MustCompile(`//+`)

// upstreamReadings models servers as the steps that they take on a path, in their order.
func upstreamReadings(target string) (paths []string) {
	keep := func(path string) string { return path }
	cut := func(path string) string { return pathParams.ReplaceAllString(path, "") }
	decodeAndCut := func(path string) string { return cut(strings.ReplaceAll(path, "%3B", ";")) }
	for _, separators := range [][]string{nil, {"%2F"}, {`\`}, {`\`, "%5c"}, {"%2F", "%5c"}, {"%2F", `\`, "%5c"}} {
		for _, steps := range [][2]func(string) string{{keep, keep}, {cut, keep}, {keep, cut}, {keep, decodeAndCut}} {
			path := steps[0](target)
			for _, separator := range separators {
				path = strings.ReplaceAll(path, separator, "/")
			}
			paths = append(paths, strings.ReplaceAll(emptySegments.ReplaceAllString(steps[1](path), "/"), "%61", "a"))
		}
	}
	return paths
}

type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

// config writes a policy in one of the ways that a user might. The upstream's paths are under /api.
func (g generator) config() (accessPolicy, string) {
	p := accessPolicy{path: g.pick("", "", "", "", "/a/**", "/a/*", "/a/b", "/**/b/**", "/a/*/b"), inverse: g.IntN(2) == 0}
	p.value, p.answers = g.pick(slices.Sorted(maps.Keys(valueReadings))...), g.IntN(4) == 0
	var front, prefix, filters string
	switch g.IntN(4) {
	case 0:
		prefix, filters = "/*", "'StripPrefix=1', "
	case 1:
		prefix, filters = "/api", "'RewritePath=^/api(/|$), /', "
	case 2:
		prefix, filters = "/{first}", "'ReplacePrefix=1, /', "
	default:
		front = "[[routes]]\nid = 'front'\nuri = 'forward:/in{rest}'\npredicates = ['Path=/api/{*rest}']\n"
		prefix, filters = "/in", "'StripPrefix=1', "
	}
	filters += g.pick("'RemoveRequestHeader=X-User', ", "'SetRequestHeader=X-User,ours', ")
	all, chosen := "'Path="+prefix+"/**'", "'Path="+prefix+p.path+"'"
	if p.path == "" {
		chosen = all + ", '" + p.value + "'"
	}
	route := func(id, predicates, guard string) string {
		return fmt.Sprintf("[[routes]]\nid = '%s'\nuri = '$URI'\npredicates = [%s]\nfilters = [%s%s]\n", id, predicates, filters, guard)
	}
	guard := func(more string) string {
		if p.answers {
			return "{ name = 'Respond', args = { status = 401 }" + more + " }"
		}
		return "{ name = 'ApiKey', args = { keys = 'k' }" + more + " }"
	}
	switch style := g.IntN(3); {
	case style == 0 && p.inverse:
		return p, front + route("all", all, guard(", unless = ["+chosen+"]"))
	case style == 0:
		return p, front + route("all", all, guard(", when = ["+chosen+"]"))
	case style == 1 && p.inverse: // nothing checks the caller, so even a 404 protects the rest
		p.answers = true
		return p, front + route("open", chosen, "") + "[[routes]]\nid = 'rest'\nuri = 'no://op'\nfilters = ['SetStatus=404']\n"
	case p.inverse:
		return p, front + route("open", chosen, "") + route("rest", all, guard(""))
	case style == 1 && p.path != "":
		return p, "ignored_paths = ['" + prefix + p.path + "']\n" + front + route("all", all, "")
	}
	return p, front + route("closed", chosen, guard("")) + route("rest", all, "")
}

func (g generator) target() string {
	target := g.pick("/api", "/api", "/api", "/%61pi", "//api", "/api;x", "/x%2Fy")
	for range 1 + g.IntN(3) {
		target += g.pick("/", "/", "/", "/", "/", "//", "%2F", `\`, "%5c") + g.pick("a", "a", "a", "b", "b", "%61", "c") + g.pick("", "", "", "", "", "", ";x", "%3Bx")
	}
	return target + g.pick("", "", "", "", sessionID, sessionID+"%2Fb")
}

func (g generator) query() string {
	return g.pick("", "?as=yes", "?as=yes", "?as=no", "?x=1;as=yes", "?as=yes&x;as=no", "?as=no&as=yes")
}

func (g generator) fields() http.Header {
	fields := http.Header{}
	for range g.IntN(3) {
		name := g.pick("X-As", "X-As", "X_as", "X.as", "X-User", "X_user")
		fields[name] = append(fields[name], g.pick("yes", "yes", "no", "no, yes"))
	}
	return fields
}

func fieldLines(fields http.Header) string {
	var lines strings.Builder
	_ = fields.Write(&lines)
	return strings.ReplaceAll(lines.String(), "\r", "")
}

func TestARequestThatAnyReadingRefusesNeverReachesTheUpstream(t *testing.T) {
	const configs, requests = 100, 40
	r := secureRig(t, "")
	type setting struct {
		accessPolicy
		config string
	}
	var current atomic.Pointer[setting]
	r.origin.serve(func(_ http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body)
		forged := slices.ContainsFunc(cgiValues(request, "X-User"), func(value string) bool { return value != "ours" })
		if s := current.Load(); forged || s.refuses(request) {
			t.Errorf("%s arrived as %s with %v and %v, through\n%s", request.Header.Get("Sent"), request.RequestURI, request.Header, request.Trailer, s.config)
		}
	})
	h2Client := r.h2Client()
	g, statuses := generator{rand.New(rand.NewPCG(1, 2))}, map[int]int{}
	for i := 0; i < configs && !t.Failed(); i++ {
		policy, config := g.config()
		current.Store(&setting{policy, config})
		r.reload(config)
		client := r.client("")
		for j := range requests {
			target, query, header := g.target(), g.query(), g.fields()
			header.Set("Sent", target+query)
			header.Set("Cookie", g.pick("as=yes", "as=yes", "as=no", "as=%79es", "as=yes; as=no"))
			if j%2 == 0 {
				client.send(g.pick("POST", "POST", "post") + " " + target + query + " HTTP/1.1\nHost: gw\n" + fieldLines(header) + "Transfer-Encoding: chunked\n\n0\n" + fieldLines(g.fields()) + "\n")
				reply, _ := client.reply()
				statuses[reply.StatusCode]++
				continue
			}
			request := r.h2Request("GET", "/", nil)
			request.URL.Opaque, request.URL.RawQuery, request.Header = "//gw"+target, strings.TrimPrefix(query, "?"), header
			reply, err := h2Client.Do(request)
			r.must(err)
			_, _ = io.Copy(io.Discard, reply.Body)
			r.must(reply.Body.Close())
			statuses[reply.StatusCode]++
		}
	}
	if least := configs * requests / 30; statuses[200] < 6*least || statuses[400] < least || statuses[401] < least {
		t.Errorf("the requests do not cover all outcomes: %v", statuses)
	}
}
