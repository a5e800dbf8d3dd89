package router

import (
	"bytes"
	"slices"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/conf/regex"
)

// votes is what a request's values say about a predicate. In the usual reading, which is Spring's, one
// value must fit, under the exact name. Upstreams take the first, the last or all of them, and some
// take X_User for X-User.
type votes struct {
	usual   bool // it holds in the usual reading
	some    bool // a value fits
	against bool // a value does not
}

func (v *votes) add(fits bool) {
	v.usual = v.usual || fits
	v.addOther(fits)
}

// addOther counts a value that the usual reading does not see.
func (v *votes) addOther(fits bool) {
	v.some = v.some || fits
	v.against = v.against || !fits
}

// decide gives the predicate's result in the present reading, and notes if another would differ.
func (r *Request) decide(v votes) bool {
	possible, certain := v.usual || v.some, v.usual && !v.against
	if possible != certain {
		r.valuesDisputed = true
	}
	return v.usual || (r.anyValue && possible)
}

// fits reports whether the regex matches all of the text. Without a regex, any text fits.
func (r *Request) fits(re *regex.Regexp, text []byte) bool {
	if re == nil {
		return true
	}
	if r.matcher.Err != nil {
		return false // one time limit per request
	}
	matched, err := re.Match(text)
	if err != nil {
		r.Abort(err)
	}
	return matched
}

// valuePredicate reads the optional regex, and makes a predicate of a poll. A regex that a variable
// left empty admits nobody, but a guard that it would have called for still runs.
func valuePredicate(s *Setup, poll func(*Request, *regex.Regexp) votes) Predicate {
	emptied := s.Emptied("regexp")
	re := s.Regexp("regexp", false)
	return func(r *Request) bool {
		v := poll(r, re)
		v.usual = v.usual && !emptied
		return r.decide(v)
	}
}

func newHeader(s *Setup) Predicate {
	name := s.String("header")
	if !chain.ValidName(name) {
		s.Failf("header", "%q is not a header name", name)
	}
	list, hops := isAmong(name, listHeaders), isAmong(name, hopHeaders)
	return valuePredicate(s, func(r *Request, re *regex.Regexp) votes {
		r.Request.DropTrailer(name) // it comes too late to be checked
		v := r.pollHeader(name, re)
		if hops && r.forGuard {
			r.pollHops(&v, name, re)
		} else if list || hops {
			v.against = false
		}
		return v
	})
}

// listHeaders are the standard headers that ordinary requests have several items in. All upstreams
// read those as lists, so one item that fits settles the matter.
var listHeaders = []string{
	"Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "Access-Control-Request-Headers", "Baggage",
	"Cache-Control", "Content-Encoding", "Cookie", "If-Match", "If-None-Match", "Pragma", "Prefer",
	"Sec-WebSocket-Extensions", "Sec-WebSocket-Protocol", "Tracestate", "Upgrade", "User-Agent", "Via",
}

// hopHeaders get an item from each proxy, and the first may be the client's own. Such lists are too
// ordinary for a 400, but one item must not exempt a request from a guard.
var hopHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Proto"}

func isAmong(name string, names []string) bool {
	return slices.ContainsFunc(names, func(known string) bool { return chain.EqualFold([]byte(name), known) })
}

// pollHops counts each item of a list, even if the regex matches its whole line.
func (r *Request) pollHops(v *votes, name string, re *regex.Regexp) {
	header := &r.Request.Header
	for i := header.Index(name, 0); i >= 0 && v.usual; i = header.Index(name, i+1) {
		if header.Received(i) && bytes.IndexByte(header.Value(i), ',') >= 0 {
			r.pollPieces(v, re, header.Value(i))
		}
	}
}

func (r *Request) pollHeader(name string, re *regex.Regexp) (v votes) {
	header := &r.Request.Header
	lines, simple := 0, true
	for i := range header.Len() {
		if chain.SameFieldName(header.Name(i), name) {
			lines++
			simple = simple && chain.EqualFold(header.Name(i), name) && !bytes.ContainsAny(header.Value(i), `,"`)
		}
	}
	if lines == 0 {
		return v
	}
	for item := range header.Items(name) {
		if r.fits(re, item) {
			v.add(true)
			break
		}
	}
	if lines == 1 && simple {
		return v
	}
	for i := range header.Len() {
		if !chain.SameFieldName(header.Name(i), name) || !header.Received(i) {
			continue
		}
		line := header.Value(i)
		switch {
		case len(line) > 0 && r.fits(re, line): // an upstream may read it whole
			v.addOther(true)
		case !v.usual && chain.EqualFold(header.Name(i), name) && bytes.IndexByte(line, '"') < 0:
			v.addOther(false) // its pieces are the items that did not fit
		default:
			r.pollPieces(&v, re, line)
		}
	}
	return v
}

// pollPieces counts a line as an upstream does that cuts it at every comma.
func (r *Request) pollPieces(v *votes, re *regex.Regexp, line []byte) {
	for piece := range bytes.SplitSeq(line, []byte(",")) {
		if v.some && v.against {
			return
		}
		piece = bytes.Trim(piece, " \t\"")
		v.addOther(len(piece) > 0 && r.fits(re, piece))
	}
}

func newQuery(s *Setup) Predicate {
	name := s.String("param")
	return valuePredicate(s, func(r *Request, re *regex.Regexp) votes { return r.pollParam(name, re) })
}

func (r *Request) pollParam(wanted string, re *regex.Regexp) (v votes) {
	for param := range r.Request.Params() {
		if fits, named := r.paramFits(param, wanted, re); named {
			v.add(fits)
		}
	}
	if bytes.IndexByte(r.Request.Query, ';') >= 0 {
		r.pollAtSemicolons(&v, wanted, re)
	}
	return v
}

// pollAtSemicolons counts the parameters that an upstream finds if it takes a ; for an &.
func (r *Request) pollAtSemicolons(v *votes, wanted string, re *regex.Regexp) {
	for param := range r.Request.Params() {
		first, rest, found := bytes.Cut(param, []byte(";"))
		if !found {
			continue
		}
		// An ordinary value may have a ; in it, so its start says nothing against it.
		fits, _ := r.paramFits(first, wanted, re)
		v.some = v.some || fits
		for piece := range bytes.SplitSeq(rest, []byte(";")) {
			if fits, named := r.paramFits(piece, wanted, re); named {
				v.addOther(fits)
			}
		}
	}
}

func (r *Request) paramFits(param chain.Param, wanted string, re *regex.Regexp) (fits, named bool) {
	name, value := param.Cut()
	if string(escape.DecodeParam(r.Scratch(), name)) != wanted {
		return false, false
	}
	return re == nil || (value != nil && r.fits(re, escape.DecodeParam(r.Scratch(), value))), true
}

func newCookie(s *Setup) Predicate {
	name, re := s.String("name"), s.Regexp("regexp", true)
	return func(r *Request) bool { return r.decide(r.pollCookie(name, re)) }
}

func (r *Request) pollCookie(name string, re *regex.Regexp) (v votes) {
	r.Request.DropTrailer("Cookie")
	for value := range r.Request.Header.Cookies(name) {
		v.add(r.fits(re, value))
		if bytes.IndexByte(value, '%') < 0 {
			continue
		}
		// Many frameworks decode a cookie. A regex may be written for ordinary escapes, so those say nothing against it.
		if fits := r.fits(re, escape.Decode(r.Scratch(), value)); fits || escapesALetterOrDigit(value) {
			v.addOther(fits)
		}
	}
	return v
}

// escapesALetterOrDigit is true of text that no encoder would write.
func escapesALetterOrDigit(text []byte) bool {
	var room [3]byte
	for i := 0; i+3 <= len(text); i++ {
		if text[i] != '%' {
			continue
		}
		c := escape.Decode(room[:0], text[i:i+3])[0]
		if ('0' <= c && c <= '9') || ('a' <= c|0x20 && c|0x20 <= 'z') {
			return true
		}
	}
	return false
}
