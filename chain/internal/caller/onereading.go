package caller

import (
	"bytes"
	"slices"

	"sluice/chain"
)

// DropOtherSpellings is Request.DropAliases for several names, which may be spellings of each other.
func DropOtherSpellings(x *chain.Exchange, names []string) {
	DropReceived(&x.Request.Header, func(field []byte) (isAlias bool) {
		for _, name := range names {
			if chain.EqualFold(field, name) {
				return false
			}
			isAlias = isAlias || chain.SameFieldName(field, name)
		}
		return isAlias
	})
	for _, name := range names {
		x.Request.DropTrailer(name)
	}
}

// DropReceived removes the client's fields that unwanted picks.
func DropReceived(header *chain.Header, unwanted func(name []byte) bool) {
	i := -1
	header.DelFunc(func(name, _ []byte) bool {
		i++
		return header.Received(i) && unwanted(name)
	})
}

// splitLists are the lists that ordinary clients and proxies send on several lines.
var splitLists = []string{
	"Accept", "Accept-Encoding", "Accept-Language", "Baggage", "Cache-Control", "Cookie", "Forwarded", "Tracestate", "Via",
	"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Proto",
}

// Value returns the one value that a request header's lines stand for, or nil. That is all lines of a
// standard list, and else the first. It is ambiguous if another line differs from that.
func Value(x *chain.Exchange, name string) (value []byte, ambiguous bool) {
	header := &x.Request.Header
	first := header.Index(name, 0)
	if first < 0 {
		return nil, false
	}
	value = header.Value(first)
	if header.Index(name, first+1) < 0 {
		return value, false
	}
	if slices.ContainsFunc(splitLists, func(list string) bool { return chain.EqualFold(header.Name(first), list) }) {
		return joinLines(x, name, first), false
	}
	for other := range header.Values(name) {
		if !bytes.Equal(other, value) {
			return value, true
		}
	}
	return value, false
}

// joinLines returns the list in the exchange's scratch space.
func joinLines(x *chain.Exchange, name string, first int) []byte {
	header, separator := &x.Request.Header, ", "
	if chain.EqualFold(header.Name(first), "Cookie") {
		separator = "; "
	}
	list := append(x.Scratch(), header.Value(first)...)
	for i := header.Index(name, first+1); i >= 0; i = header.Index(name, i+1) {
		list = append(append(list, separator...), header.Value(i)...)
	}
	return list
}
