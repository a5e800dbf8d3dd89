// Package header holds the filters that edit request and response headers.
package header

import (
	"slices"
	"strings"

	"sluice/chain"
)

// namedValue declares that a value is a secret if its header's name says so.
var namedValue = []string{"name:value"}

// valueTemplate prepares a header's value.
func valueTemplate(s *chain.Setup, arg, text string) *chain.Template {
	return s.Template(arg, s.HeaderValue(arg, text), chain.ToHeader)
}

// writer reads a value, and returns a phase that hands it to write.
func writer(s *chain.Setup, name string, write func(x *chain.Exchange, name string, value []byte)) func(*chain.Exchange) error {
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
	return chain.Filter{SecretArgs: namedValue, Pre: writer(s, s.HeaderName("name"), func(x *chain.Exchange, name string, value []byte) {
		x.Request.DropAliases(name)
		x.Request.Header.Add(name, value)
	})}
}

// SetRequest replaces a request header.
func SetRequest(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	return chain.Filter{SecretArgs: namedValue, Pre: writer(s, name, setRequest), Skipped: removeOnFailure(name)}
}

func setRequest(x *chain.Exchange, name string, value []byte) {
	x.Request.DropAliases(name)
	x.Request.Header.Set(name, value)
}

func removeRequest(x *chain.Exchange, name string) {
	x.Request.DropAliases(name)
	x.Request.Header.Del(name)
}

// removeOnFailure is a Skipped phase that keeps the client's values from the error_path, if the request
// failed before the filter's turn. Only then is a filter skipped with a reply in place.
func removeOnFailure(names ...string) func(*chain.Exchange) {
	return func(x *chain.Exchange) {
		if x.Answered() {
			for _, name := range names {
				removeRequest(x, name)
			}
		}
	}
}

// RemoveRequest removes a request header.
func RemoveRequest(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	// It takes no value, but the fault would quote one that was left from a SetRequestHeader.
	return chain.Filter{SecretArgs: namedValue, Skipped: removeOnFailure(name), Pre: func(x *chain.Exchange) error {
		removeRequest(x, name)
		return nil
	}}
}

// RemoveBothWays removes headers from the request and from the upstream's response.
func RemoveBothWays(s *chain.Setup) chain.Filter {
	names := s.Words("names")
	for _, name := range names {
		s.CheckHeaderName("names", name)
	}
	each := func(remove func(*chain.Exchange, string)) func(*chain.Exchange) error {
		return func(x *chain.Exchange) error {
			for _, name := range names {
				remove(x, name)
			}
			return nil
		}
	}
	return chain.Filter{Pre: each(removeRequest), Post: each(removeResponse), Skipped: removeOnFailure(names...)}
}

// PreserveHost sends the client's Host header upstream.
func PreserveHost(*chain.Setup) chain.Filter {
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		x.Request.PreserveHost = true
		return nil
	}}
}

// SetHost sends another Host header upstream.
func SetHost(s *chain.Setup) chain.Filter {
	template := valueTemplate(s, "host", s.String("host"))
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		host, err := template.Expand(x)
		if err == nil {
			x.Request.Header.Set("Host", host)
			x.Request.PreserveHost = true
		}
		return err
	}}
}

// MapRequest appends one request header's values to another.
func MapRequest(s *chain.Setup) chain.Filter {
	from, to := s.String("fromHeader"), s.HeaderName("toHeader")
	if !chain.ValidName(from) {
		s.Failf("fromHeader", "%q is not a header name", from)
	}
	respells := chain.SameFieldName([]byte(from), to)
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		header := &x.Request.Header
		if !respells && header.Has(from) {
			x.Request.DropAliases(to)
		}
		for i, end := header.Index(from, 0), header.Len(); 0 <= i && i < end; i = header.Index(from, i+1) {
			header.Add(to, header.Value(i))
		}
		return nil
	}}
}

// AddRequestIfAbsent adds request headers that are absent or blank.
func AddRequestIfAbsent(s *chain.Setup) chain.Filter {
	type field struct {
		name   string
		values []*chain.Template
	}
	var fields []field
	for _, pair := range s.List("keyValues") {
		name, value, found := strings.Cut(pair, ":")
		if !found {
			s.Failf("keyValues", "expected Name:value, not %q", pair)
		}
		name = s.CheckHeaderName("keyValues", strings.TrimSpace(name))
		i := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, name) })
		if i < 0 {
			i, fields = len(fields), append(fields, field{name: name})
		}
		fields[i].values = append(fields[i].values, valueTemplate(s, "keyValues", strings.TrimSpace(value)))
	}
	return chain.Filter{SecretArgs: []string{"keyValues:keyValues"}, Pre: func(x *chain.Exchange) error {
		for _, f := range fields {
			if hasText(&x.Request.Header, f.name) {
				continue
			}
			removeRequest(x, f.name)
			for _, template := range f.values {
				value, err := template.Expand(x)
				if err != nil {
					return err
				}
				x.Request.Header.Add(f.name, value)
			}
		}
		return nil
	}}
}

func hasText(header *chain.Header, name string) bool {
	for value := range header.Values(name) {
		if len(value) > 0 {
			return true
		}
	}
	return false
}
