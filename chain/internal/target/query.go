package target

import (
	"sluice/chain"
	"sluice/chain/escape"
)

// paramStart is an escaped "name=".
func paramStart(name string) []byte { return append(escape.Param(nil, []byte(name)), '=') }

// appendParam extends a query, which is empty or starts with "?".
func appendParam(query, start, value []byte) []byte {
	switch {
	case len(query) == 0:
		query = append(query, '?')
	case len(query) > 1 && query[len(query)-1] != '&':
		query = append(query, '&')
	}
	return append(append(query, start...), value...)
}

// without returns the query, in the exchange's scratch, without the parameters of that name, and
// whether there were any. All other bytes stay as they are.
func without(x *chain.Exchange, unwanted string) (query []byte, found bool) {
	query, separator := x.Scratch(), byte('?')
	for param := range x.Request.Params() {
		name, _ := param.Cut()
		if string(escape.DecodeParam(query[len(query):], name)) == unwanted {
			found = true
		} else {
			query, separator = append(append(query, separator), param...), '&'
		}
	}
	return query, found
}

// AddParam appends a query parameter.
func AddParam(s *chain.Setup) chain.Filter {
	start, template := paramStart(s.String("name")), s.Template("value", s.String("value"), chain.ToParam)
	return chain.Filter{SecretArgs: []string{"name:value"}, Pre: func(x *chain.Exchange) error {
		value, err := template.Expand(x)
		x.Request.Query = x.Keep(appendParam(append(x.Scratch(), x.Request.Query...), start, value))
		return err
	}}
}

// RemoveParam removes a query parameter.
func RemoveParam(s *chain.Setup) chain.Filter {
	name := s.String("name")
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		if query, found := without(x, name); found {
			x.Request.Query = x.Keep(query)
		}
		return nil
	}}
}

// RewriteParam gives a query parameter that is present one new value, at the query's end.
func RewriteParam(s *chain.Setup) chain.Filter {
	name := s.String("name")
	start, value := paramStart(name), escape.Param(nil, []byte(s.String("replacement")))
	return chain.Filter{SecretArgs: []string{"name:replacement"}, Pre: func(x *chain.Exchange) error {
		if query, found := without(x, name); found {
			x.Request.Query = x.Keep(appendParam(query, start, value))
		}
		return nil
	}}
}
