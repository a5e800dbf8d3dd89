// Package target holds the filters that edit the request's path and query.
package target

import (
	"bytes"
	"strings"

	"sluice/chain"
	"sluice/chain/escape"
)

var root = []byte("/")

// editPath makes a filter of a function from the raw path to a new one. "OPTIONS *" has no path.
func editPath(edit func(x *chain.Exchange, path []byte) ([]byte, error)) chain.Filter {
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		if string(x.Request.Path) == "*" {
			return nil
		}
		path, err := edit(x, x.Request.Path)
		if err != nil {
			return err
		}
		if x.Request.Path = path; len(path) == 0 {
			x.Request.Path = root
		}
		return nil
	}}
}

// StripPrefix drops leading segments. It counts them as matching does, without the empty ones.
func StripPrefix(s *chain.Setup) chain.Filter {
	parts := s.Int("parts", 1, 0, 1000)
	return editPath(func(_ *chain.Exchange, path []byte) ([]byte, error) { return strip(path, parts), nil })
}

func strip(path []byte, parts int) []byte {
	for parts > 0 && len(path) > 0 {
		if len(path) > 1 && path[1] != '/' && path[1] != ';' {
			parts--
		}
		next := bytes.IndexByte(path[1:], '/')
		if next < 0 {
			return nil
		}
		path = path[1+next:]
	}
	return path
}

// ReplacePrefix puts a prefix in place of leading segments. A path that has no more than those
// becomes the prefix itself, where StripPrefix and PrefixPath would add a slash.
func ReplacePrefix(s *chain.Setup) chain.Filter {
	parts, template := s.Int("parts", 1, 0, 1000), s.Template("prefix", prefixArgument(s), chain.ToRawPath)
	return editPath(func(x *chain.Exchange, path []byte) ([]byte, error) {
		prefix, err := template.Expand(x)
		if path = strip(path, parts); len(path) > 0 {
			prefix = bytes.TrimRight(prefix, "/")
		}
		return x.Keep(append(append(x.Scratch(), prefix...), path...)), err
	})
}

func prefixArgument(s *chain.Setup) string {
	text := pathArgument(s, "prefix")
	if err := escape.CheckPath(escape.RawPath([]byte("/"), []byte(text))); err != nil {
		s.Failf("prefix", "%v", err)
	}
	return text
}

type prefixed struct{}

// PrefixPath puts a prefix before the path. As in Spring, only the first one on a request's way acts.
func PrefixPath(s *chain.Setup) chain.Filter {
	// The path brings its own slash, and Spring would merge the two.
	prefix := s.Template("prefix", strings.TrimRight(prefixArgument(s), "/"), chain.ToRawPath)
	return editPath(func(x *chain.Exchange, path []byte) ([]byte, error) {
		if x.Value(prefixed{}) != nil {
			return path, nil
		}
		x.SetValue(prefixed{}, true)
		expanded, err := prefix.Expand(x)
		return x.Keep(append(append(x.Scratch(), expanded...), path...)), err
	})
}

// SetPath replaces the path.
func SetPath(s *chain.Setup) chain.Filter {
	template := s.Template("template", pathArgument(s, "template"), chain.ToPath)
	return editPath(func(x *chain.Exchange, _ []byte) ([]byte, error) { return template.Expand(x) })
}

func pathArgument(s *chain.Setup, name string) string {
	text := s.String(name)
	if !strings.HasPrefix(text, "/") && !strings.HasPrefix(text, "{") {
		s.Failf(name, "%q must start with /", text)
	}
	return text
}
