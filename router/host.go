package router

import (
	"errors"
	"strings"

	"sluice/router/internal/pattern"
)

type hostPattern struct {
	name *pattern.Pattern
	port *pattern.Pattern // nil if it names none
}

func newHost(s *Setup) Predicate {
	anyPort := s.Flag("anyPort", true)
	var patterns []hostPattern
	var indexed []*pattern.Pattern
	for _, text := range s.List("patterns") {
		p, err := parseHostPattern(text)
		if err != nil {
			s.Failf("patterns", "%s: %v", text, err)
			continue
		}
		patterns, indexed = append(patterns, p), append(indexed, p.name)
		s.shape.variables = append(s.shape.variables, p.name.Variables...)
		if p.port != nil {
			s.shape.variables = append(s.shape.variables, p.port.Variables...)
		}
	}
	s.shape.hosts, s.onlyTarget = indexed, true
	return func(r *Request) bool {
		r.readHost()
		for _, p := range patterns {
			before := len(r.matcher.Captures)
			if p.matches(r, anyPort) {
				return true
			}
			r.dropCaptures(before)
		}
		return false
	}
}

func (p hostPattern) matches(r *Request, anyPort bool) bool {
	if p.port != nil || anyPort || r.port[0] == nil || len(r.labels) == 0 {
		return r.match(p.name, r.labels, true) && (p.port == nil || r.match(p.port, r.port[:], true))
	}
	// As in Spring, the port is part of the last label, so only a wildcard there takes it.
	last := &r.labels[len(r.labels)-1]
	label := *last
	*last = label[:len(label)+1+len(r.port[0])]
	matched := r.match(p.name, r.labels, true)
	*last = label
	return matched
}

var errNotAHost = errors.New("write a host name and perhaps a port, such as **.example.org or [::1]:8080, with no scheme or path")

func parseHostPattern(text string) (p hostPattern, err error) {
	pieces, err := pattern.Split(text, ':')
	if err != nil {
		return p, err
	}
	if slashed, _ := pattern.Split(text, '/'); len(slashed) > 1 || text == "" {
		return p, errNotAHost
	}
	if last := len(pieces) - 1; last > 0 && !strings.HasSuffix(text, "]") {
		if (last > 1 && !strings.HasPrefix(text, "[")) || pieces[last] == "" || strings.HasPrefix(pieces[last], "{*") {
			return p, errNotAHost
		}
		if p.port, err = pattern.Parse(pieces[last], '.', true); err != nil {
			return p, err
		}
		text = strings.Join(pieces[:last], ":")
	}
	p.name, err = pattern.Parse(text, '.', true)
	return p, err
}
