package cache

import (
	"bytes"
	"net/http"
	"time"

	"sluice/chain"
)

// head is a stored response without its body. It never changes; a revalidation makes a new one.
type head struct {
	freshness
	status int
	reason []byte
	lines  []byte

	etag, lastModified []byte // empty if absent
	// modified is what If-Modified-Since is held against.
	modified time.Time
}

func newHead(response *chain.Response, fresh freshness, answered time.Time) *head {
	header := &response.Header
	h := &head{freshness: fresh, status: response.Status}
	if reason, own := response.Reason(); own {
		h.reason = append([]byte{}, reason...)
	}
	for i := range header.Len() {
		h.lines = append(h.lines, header.Line(i)...)
	}
	if !header.Has("Date") {
		h.lines = append(h.lines, "Date: "...)
		h.lines = answered.UTC().AppendFormat(h.lines, http.TimeFormat)
		h.lines = append(h.lines, "\r\n"...)
	}
	// Conditions hold only for a success.
	if h.status/100 == 2 {
		h.etag = bytes.Clone(header.Get("ETag"))
		h.lastModified = bytes.Clone(header.Get("Last-Modified"))
		h.modified, _ = parseDate(header, "Last-Modified")
	}
	return h
}

func (h *head) size() int64 {
	return int64(cap(h.lines) + cap(h.reason) + cap(h.etag) + cap(h.lastModified))
}

func (h *head) hasValidator() bool { return len(h.etag) > 0 || len(h.lastModified) > 0 }

// write makes the stored response the exchange's.
func (h *head) write(response *chain.Response, body []byte) {
	response.Clear()
	response.Status = h.status
	if h.reason != nil {
		response.SetReason(h.reason)
	}
	response.Header.AddLines(h.lines)
	response.SetBody(body[:len(body):len(body)])
}

// clientHas reports whether a request's conditions say that the client holds this very response.
func (h *head) clientHas(request *chain.Header) bool {
	if h.status/100 != 2 {
		return false
	}
	if request.Has("If-None-Match") {
		for tag := range request.Items("If-None-Match") {
			if string(tag) == "*" || sameTag(tag, h.etag) {
				return true
			}
		}
		return false
	}
	since, valid := parseDate(request, "If-Modified-Since")
	return valid && !h.modified.IsZero() && !h.modified.After(since)
}

// sameTag is the weak comparison of entity tags.
func sameTag(a, b []byte) bool {
	weak := []byte("W/")
	return len(b) > 0 && bytes.Equal(bytes.TrimPrefix(a, weak), bytes.TrimPrefix(b, weak))
}

// makeNotModified turns a whole response into a 304. Its Content-Type and Content-Length stay, so that
// filters such as Compress treat it as they treat the 200.
func makeNotModified(response *chain.Response) {
	response.Status = http.StatusNotModified
	response.Body = nil
}

var conditionNames = [...]string{"If-None-Match", "If-Modified-Since"}

// askIfModified calls the upstream with the stored response's validators in place of the client's.
func (r *request) askIfModified(stored *head) error {
	header := &r.x.Request.Header
	var clients []byte
	for _, name := range conditionNames {
		for i := header.Index(name, 0); i >= 0; i = header.Index(name, i) {
			clients = append(clients, header.Line(i)...)
			header.Remove(i)
		}
	}
	if len(stored.etag) > 0 {
		header.Add("If-None-Match", stored.etag)
	}
	if len(stored.lastModified) > 0 {
		header.Add("If-Modified-Since", stored.lastModified)
	}
	err := r.call()
	for _, name := range conditionNames {
		header.Del(name)
	}
	header.AddLines(clients)
	return err
}

// confirms reports whether a 304 is about the stored response.
func (h *head) confirms(notModified *chain.Header) bool {
	etag := notModified.Get("ETag")
	return etag == nil || len(h.etag) == 0 || sameTag(etag, h.etag)
}

// merge turns the upstream's 304 into the stored response, with the fields that it brought up to date.
func (h *head) merge(response *chain.Response, body []byte) {
	var update chain.Header
	for i := range response.Header.Len() {
		update.AddLines(response.Header.Line(i))
	}
	// These describe the bytes that are stored.
	for _, name := range [...]string{"Content-Length", "Content-Encoding", "Content-MD5", "Content-Digest"} {
		update.Del(name)
	}
	h.write(response, body)
	response.Header.DelFunc(func(name, _ []byte) bool {
		return chain.EqualFold(name, "Age") || chain.EqualFold(name, "Date") || update.Has(string(name))
	})
	for i := range update.Len() {
		response.Header.AddLines(update.Line(i))
	}
}
