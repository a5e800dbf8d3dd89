package header

import "sluice/chain"

// AddResponse appends a response header or, with override false, adds one that is absent or blank.
func AddResponse(s *chain.Setup) chain.Filter {
	var always bool
	post := writer(s, func(x *chain.Exchange, name string, value []byte) {
		if header := &x.Response.Header; always {
			header.Add(name, value)
		} else if len(header.Get(name)) == 0 {
			header.Set(name, value)
		}
	})
	always = s.Bool("override", true)
	return chain.Filter{Post: post}
}

// SetResponse replaces a response header.
func SetResponse(s *chain.Setup) chain.Filter {
	return chain.Filter{Post: writer(s, func(x *chain.Exchange, name string, value []byte) { x.Response.Header.Set(name, value) })}
}

// RemoveResponse removes a response header.
func RemoveResponse(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	return chain.Filter{Post: func(x *chain.Exchange) error {
		x.Response.Header.Del(name)
		return nil
	}}
}
