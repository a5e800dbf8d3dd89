package header

import (
	"bytes"
	"strings"

	"sluice/chain"
)

// AddResponse appends a response header or, with override false, adds one that is absent or blank.
func AddResponse(s *chain.Setup) chain.Filter {
	var always bool
	post := writer(s, s.HeaderName("name"), func(x *chain.Exchange, name string, value []byte) {
		if header := &x.Response.Header; always {
			header.Add(name, value)
		} else if !hasText(header, name) {
			header.Set(name, value)
		}
	})
	always = s.Bool("override", true)
	return chain.Filter{SecretArgs: namedValue, Post: post}
}

// SetResponse replaces a response header.
func SetResponse(s *chain.Setup) chain.Filter {
	return chain.Filter{SecretArgs: namedValue, Post: writer(s, s.HeaderName("name"), func(x *chain.Exchange, name string, value []byte) {
		x.Response.Header.Set(name, value)
	})}
}

// RemoveResponse removes a response header.
func RemoveResponse(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	return chain.Filter{Post: func(x *chain.Exchange) error {
		removeResponse(x, name)
		return nil
	}}
}

func removeResponse(x *chain.Exchange, name string) {
	x.Response.Header.Del(name)
	x.Response.DropTrailer(name)
}

// RewriteResponse replaces every match of a regex in each value of a response header.
func RewriteResponse(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	replacer := s.Replacer("regexp", "replacement", func(text string) string { return s.HeaderValue("replacement", text) })
	return chain.Filter{Post: func(x *chain.Exchange) error {
		header := &x.Response.Header
		for i := header.Index(name, 0); i >= 0; i = header.Index(name, i+1) {
			value, err := replacer.Append(x.Scratch(), header.Value(i))
			if err != nil {
				return err
			}
			if !bytes.Equal(value, header.Value(i)) {
				header.Replace(i, name, value)
			}
		}
		return nil
	}}
}

// Dedupe drops repeated lines of response headers.
func Dedupe(s *chain.Setup) chain.Filter {
	names := strings.Fields(s.String("name"))
	for _, name := range names {
		s.CheckHeaderName("name", name)
	}
	strategy := s.OneOf("strategy", "RETAIN_FIRST", "RETAIN_LAST", "RETAIN_UNIQUE")
	return chain.Filter{Post: func(x *chain.Exchange) error {
		for _, name := range names {
			dedupe(&x.Response.Header, name, strategy)
		}
		return nil
	}}
}

func dedupe(header *chain.Header, name, strategy string) {
	for kept := header.Index(name, 0); kept >= 0; kept = header.Index(name, kept+1) {
		for later := header.Index(name, kept+1); later >= 0; later = header.Index(name, later) {
			switch {
			case strategy == "RETAIN_UNIQUE" && !bytes.Equal(header.Value(kept), header.Value(later)):
				later++
				continue
			case strategy == "RETAIN_LAST":
				header.Replace(kept, name, header.Value(later))
			}
			header.Remove(later)
		}
	}
}
