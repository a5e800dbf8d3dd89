package chain

import (
	"bytes"
	"slices"
)

// originalRequest is what it takes to tell the client's request from the filters' work.
type originalRequest struct {
	method, query []byte
	hasBody       bool
}

func (o *originalRequest) note(r *Request) {
	o.method = r.Method
	o.query = r.Query
	o.hasBody = r.Length != 0
	r.Header.filtered, r.Header.receivedEnd = true, uint32(len(r.Header.text))
}

// keepClientFields removes what filters added, which may be a secret that is meant for one upstream.
// What they removed stays removed, since it may be forged. The request's id is no secret.
func (x *Exchange) keepClientFields() {
	header := &x.Request.Header
	header.fields = slices.DeleteFunc(header.fields, func(f field) bool {
		isID := len(x.id) > 0 && bytes.Equal(header.text[f.valueStart:f.valueEnd], x.id)
		return !header.received(f) && !isID
	})
	if host := x.Request.OriginalHost; len(host) > 0 && !header.Has("Host") {
		header.Add("Host", host)
	}
}
