package body

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"github.com/klauspost/compress/gzip"

	"sluice/chain"
)

var jsonTypes = []string{"application/json", "application/*+json"}

// RemoveJSON removes members from a JSON response. Whatever it cannot read, it refuses to pass.
func RemoveJSON(s *chain.Setup) chain.Filter {
	deep, names := s.Flag("deleteRecursively", false), s.List("fieldList")
	limit := s.Size("maxSize", 16<<20)
	return chain.Filter{
		Order: new(-2),
		Pre: func(x *chain.Exchange) error {
			// A range, or a coding that is not read here, would carry the members past the filter.
			header := &x.Request.Header
			if header.Del("Range"); acceptsGzip(header) {
				header.Set("Accept-Encoding", []byte("gzip"))
			} else {
				header.Del("Accept-Encoding")
			}
			return nil
		},
		Post: func(x *chain.Exchange) error {
			r := &x.Response
			if r.Status == http.StatusNotModified && (!r.Header.Has("Content-Type") || hasType(r, jsonTypes)) {
				changedIfClientsCopyWas(x)
				return nil
			}
			if x.Failure != nil || !hasType(r, jsonTypes) {
				return nil
			}
			text, err := r.ReadBody(limit)
			if err != nil {
				return err
			}
			if len(text) == 0 {
				if r.Length > 0 { // as for HEAD, where the length is that of the unfiltered body
					forgetLength(r)
				}
				return nil
			}
			return removeFrom(x, limit, func(compact []byte) []byte { return withoutMembers(compact, names, deep) })
		},
	}
}

func removeFrom(x *chain.Exchange, limit int64, remove func([]byte) []byte) error {
	r := &x.Response
	zipped := r.Header.HasItem("Content-Encoding", "gzip")
	if zipped {
		if err := gunzip(x, limit); err != nil {
			return err
		}
	}
	if err := x.Reserve(int64(len(r.Body))); err != nil {
		return err
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, r.Body); err != nil {
		return fmt.Errorf("the reply is not the JSON that it says it is: %w", err)
	}
	r.SetBody(remove(compact.Bytes()))
	r.Header.Del("Content-Encoding")
	changed(r)
	if zipped {
		compress(x, gzip.BestSpeed)
	}
	return nil
}

// withoutMembers edits valid, compact JSON in place, in one pass. Order, numbers and escapes stay as they are.
func withoutMembers(text []byte, names []string, deep bool) []byte {
	out, depth := text[:0], 0
	for len(text) > 0 {
		length := tokenLength(text)
		token, isName := text[:length], length < len(text) && text[length] == ':'
		if isName && (deep || depth == 1) && slices.Contains(names, unquote(token)) {
			if text = skipValue(text[length+1:]); text[0] == ',' {
				text = text[1:]
			} else {
				out = bytes.TrimSuffix(out, []byte(","))
			}
			continue
		}
		depth += nesting(token[0])
		out, text = append(out, token...), text[length:]
	}
	return out
}

// tokenLength measures a string. All else goes a byte at a time.
func tokenLength(text []byte) int {
	if text[0] != '"' {
		return 1
	}
	end := 1
	for ; text[end] != '"'; end++ {
		if text[end] == '\\' {
			end++
		}
	}
	return end + 1
}

func nesting(c byte) int {
	switch c {
	case '{', '[':
		return 1
	case '}', ']':
		return -1
	}
	return 0
}

// skipValue returns the text from the comma or brace that ends a member.
func skipValue(text []byte) []byte {
	for depth := 0; depth > 0 || (text[0] != ',' && text[0] != '}'); text = text[tokenLength(text):] {
		depth += nesting(text[0])
	}
	return text
}

func unquote(token []byte) (name string) {
	if bytes.IndexByte(token, '\\') < 0 {
		return string(token[1 : len(token)-1])
	}
	_ = json.Unmarshal(token, &name) // it is valid
	return name
}
