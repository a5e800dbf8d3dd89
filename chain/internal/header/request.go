// Package header holds the filters that edit request and response headers.
package header

import (
	"strings"
	"unicode"

	"sluice/chain"
)

// valueTemplate prepares a header's value.
func valueTemplate(s *chain.Setup, arg, text string) *chain.Template {
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\t' && r < unicode.MaxASCII+1 && unicode.IsControl(r) }) {
		s.Failf(arg, "a header's value cannot hold a line break or another control character")
	}
	return s.Template(arg, text, chain.ToHeader)
}

// writer reads a name and a value, and returns a phase that hands them to write.
func writer(s *chain.Setup, write func(x *chain.Exchange, name string, value []byte)) func(*chain.Exchange) error {
	name := s.HeaderName("name")
	template := valueTemplate(s, "value", s.String("value"))
	return func(x *chain.Exchange) error {
		value, err := template.Expand(x)
		if err == nil {
			write(x, name, value)
		}
		return err
	}
}

// AddRequest appends a request header.
func AddRequest(s *chain.Setup) chain.Filter {
	return chain.Filter{Pre: writer(s, func(x *chain.Exchange, name string, value []byte) { x.Request.Header.Add(name, value) })}
}

// SetRequest replaces a request header.
func SetRequest(s *chain.Setup) chain.Filter {
	return chain.Filter{Pre: writer(s, func(x *chain.Exchange, name string, value []byte) { x.Request.Header.Set(name, value) })}
}

// RemoveRequest removes a request header.
func RemoveRequest(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		x.Request.Header.Del(name)
		return nil
	}}
}

// PreserveHost sends the client's Host header upstream.
func PreserveHost(*chain.Setup) chain.Filter {
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		x.Request.PreserveHost = true
		return nil
	}}
}
