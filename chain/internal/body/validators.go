package body

import (
	"bytes"

	"sluice/chain"
)

// changed takes back what the headers promise about the exact bytes.
func changed(r *chain.Response) {
	if tag := r.Header.Get("ETag"); bytes.HasPrefix(tag, []byte(`"`)) {
		r.Header.Set("ETag", append([]byte("W/"), tag...))
	}
	for _, name := range [...]string{"Accept-Ranges", "Content-MD5", "Content-Digest", "Repr-Digest", "Digest"} {
		r.Header.Del(name)
	}
}

// changedIfClientsCopyWas makes a 304 agree with the 200 that it confirms. A 304 does not tell whether
// that body was changed, but a client that names the strong tag has the upstream's own bytes.
func changedIfClientsCopyWas(x *chain.Exchange) {
	r := &x.Response
	tag := r.Header.Get("ETag")
	for named := range x.Request.Header.Items("If-None-Match") {
		if bytes.Equal(named, tag) && !bytes.HasPrefix(tag, []byte("W/")) {
			return
		}
	}
	changed(r)
	forgetLength(r)
}

// forgetLength drops the length from a response without a body, where it is that of the unchanged body.
func forgetLength(r *chain.Response) {
	if r.Length > 0 {
		r.Length = chain.UnknownLength
	}
	r.Header.Del("Content-Length")
}
