// Package cors holds the Cors filter, which the cors tables of a configuration stand for.
package cors

import (
	"bytes"
	"errors"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/chain"
)

type policy struct {
	origins                     origins
	methods, headers            []string
	methodList, exposed, maxAge []byte
	credentials, privateNetwork bool
}

// decided is the key of the policy in force for a request. The first that applies decides.
type decided struct{}

// originVar holds the origin to allow. No template can name it.
const originVar = "cors.origin"

const exposeHeaders = "Access-Control-Expose-Headers"

var (
	errOrigin  = chain.Fail(http.StatusForbidden, errors.New("CORS: this origin is not allowed"))
	errMethod  = chain.Fail(http.StatusForbidden, errors.New("CORS: this method is not allowed"))
	errHeaders = chain.Fail(http.StatusForbidden, errors.New("CORS: these headers are not allowed"))
)

// New answers preflights, refuses what the policy does not allow, and labels the rest.
func New(s *chain.Setup) chain.Filter {
	p := &policy{origins: readOrigins(s), methods: tokens(s, "allowedMethods"), headers: tokens(s, "allowedHeaders")}
	if len(p.methods) == 0 {
		p.methods = []string{http.MethodGet, http.MethodHead}
	}
	p.methodList = []byte(strings.ToUpper(strings.Join(p.methods, ",")))
	p.exposed = []byte(strings.Join(tokens(s, "exposedHeaders"), ", "))
	p.credentials, p.privateNetwork = s.Bool("allowCredentials", false), s.Bool("allowPrivateNetwork", false)
	if age := s.Duration("maxAge", -1, time.Second); age >= 0 {
		p.maxAge = strconv.AppendInt(nil, int64(age.Seconds()), 10)
	}
	if p.origins.all && (p.credentials || p.privateNetwork) {
		s.Failf("allowedOrigins", `browsers refuse "*" with credentials or a private network; list the origins, or use allowedOriginPatterns`)
	}
	return chain.Filter{Order: new(math.MinInt32), Pre: p.check, Post: p.label}
}

func tokens(s *chain.Setup, arg string) []string {
	names := s.Names(arg)
	for _, name := range names {
		if !chain.ValidName(name) {
			s.Failf(arg, "%q is not a name", name)
		}
	}
	return names
}

func allows(list []string, name []byte) bool {
	return slices.ContainsFunc(list, func(entry string) bool { return entry == "*" || chain.EqualFold(name, entry) })
}

func (p *policy) check(x *chain.Exchange) error {
	if x.Value(decided{}) != nil {
		return nil
	}
	x.SetValue(decided{}, p)
	header := &x.Request.Header
	origin := header.Get("Origin")
	if origin == nil || isOwn(origin, x) {
		return nil
	}
	method := header.Get("Access-Control-Request-Method")
	preflight := method != nil && string(x.Request.Method) == http.MethodOptions
	if !preflight {
		method = x.Request.Method
	}
	switch {
	case !p.origins.allow(origin):
		return errOrigin
	case !allows(p.methods, method):
		return errMethod
	case p.origins.all:
		origin = []byte("*")
	}
	if preflight {
		if err := p.answer(x, method); err != nil {
			return err
		}
	}
	x.SetVar(originVar, origin, nil)
	return nil
}

// answered is the key that marks a preflight's reply as the gateway's own.
type answered struct{}

func (p *policy) answer(x *chain.Exchange, method []byte) error {
	allowed, asked := x.Scratch(), false
	for name := range x.Request.Header.Items("Access-Control-Request-Headers") {
		if asked = true; allows(p.headers, name) {
			allowed = append(append(allowed, ", "...), name...)
		}
	}
	if asked && len(allowed) == 0 {
		return errHeaders
	}
	x.Respond(http.StatusOK, nil)
	x.SetValue(answered{}, true)
	header := &x.Response.Header
	if !slices.Contains(p.methods, "*") {
		method = p.methodList
	}
	if header.Add("Access-Control-Allow-Methods", method); asked {
		header.Add("Access-Control-Allow-Headers", allowed[2:])
	}
	if p.maxAge != nil {
		header.Add("Access-Control-Max-Age", p.maxAge)
	}
	if p.privateNetwork && x.Request.Header.HasItem("Access-Control-Request-Private-Network", "true") {
		header.Add("Access-Control-Allow-Private-Network", []byte("true"))
	}
	return nil
}

// label puts the deciding policy's headers in place of the upstream's. What the upstream exposes stays exposed.
func (*policy) label(x *chain.Exchange) error {
	p, header := x.Value(decided{}).(*policy), &x.Response.Header
	exposed := append(x.Scratch(), p.exposed...)
	for name := range header.Items(exposeHeaders) {
		exposed = appendName(exposed, name)
	}
	if x.Failure != nil && x.Failure.Header != nil { // a script must be able to read why it was refused
		for i := range x.Failure.Header.Len() {
			exposed = appendName(exposed, x.Failure.Header.Name(i))
		}
	}
	exposed = x.Keep(exposed)
	if x.Value(answered{}) == nil {
		const family = "Access-Control-"
		header.DelFunc(func(name, _ []byte) bool { return chain.EqualFold(name[:min(len(name), len(family))], family) })
	}
	for _, name := range [...]string{"Origin", "Access-Control-Request-Method", "Access-Control-Request-Headers"} {
		if !header.HasItem("Vary", name) {
			header.Add("Vary", append(x.Scratch(), name...))
		}
	}
	origin, allowed := x.Var(originVar)
	if !allowed {
		return nil
	}
	if header.Set("Access-Control-Allow-Origin", origin); p.credentials {
		header.Set("Access-Control-Allow-Credentials", []byte("true"))
	}
	if len(exposed) > 0 {
		header.Set(exposeHeaders, exposed)
	}
	return nil
}

var listSeparator = []byte(", ")

// appendName adds a header name to a list, unless it is there. A browser ignores the whole list for
// one item that is no name, so such an item is left out.
func appendName(list, name []byte) []byte {
	if !chain.ValidName(name) {
		return list
	}
	for rest := list; len(rest) > 0; {
		var listed []byte
		listed, rest, _ = bytes.Cut(rest, listSeparator)
		if chain.EqualFold(listed, name) {
			return list
		}
	}
	if len(list) > 0 {
		list = append(list, listSeparator...)
	}
	return append(list, name...)
}
