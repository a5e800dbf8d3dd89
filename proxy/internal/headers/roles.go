// Package headers is the gateway's policy on header fields, for every protocol: which end at this
// hop, which only a trusted peer may send, and which the gateway adds.
package headers

import (
	"math"

	"sluice/chain"
)

// role is what a field means to a proxy.
type role uint8

const (
	endToEnd role = iota
	host
	contentLength
	transferEncoding
	connection
	upgrade
	expect
	hopByHop   // the rest of those that concern one connection
	forwarding // says who the client is and what it asked for, so only a trusted peer may
	// forwardingAlias is another spelling of such a field. Proxies pass it on unchecked, so it is the client's own.
	forwardingAlias
)

type knownField struct {
	name string
	role role
}

var knownFields = [...]knownField{
	{"Host", host}, {"Content-Length", contentLength}, {"Transfer-Encoding", transferEncoding},
	{"Connection", connection}, {"Upgrade", upgrade}, {"Expect", expect},
	{"Keep-Alive", hopByHop}, {"TE", hopByHop}, {"Proxy-Connection", hopByHop},
	{"Proxy-Authorization", hopByHop}, {"Proxy-Authenticate", hopByHop},
	{"Forwarded", forwarding},
}

// knownLengths has a bit for each length of a known name, by first letter. Most names fail on it.
var knownLengths = func() (table [32]uint32) {
	for _, f := range knownFields {
		table[f.name[0]&31] |= 1 << len(f.name)
	}
	table['x'&31] = math.MaxUint32
	return table
}()

func roleOf(name []byte) role {
	if knownLengths[name[0]&31]>>(len(name)&31)&1 == 0 {
		return endToEnd
	}
	return lookUpRole(name)
}

func lookUpRole(name []byte) role {
	if name[0]|0x20 == 'x' {
		const family, realIP = "x-forwarded-", "x-real-ip"
		if chain.SameFieldName(name, realIP) || (len(name) > len(family) && chain.SameFieldName(name[:len(family)], family)) {
			return forwardingRole(name)
		}
		return endToEnd
	}
	for i := range knownFields {
		known := &knownFields[i]
		switch {
		case len(name) != len(known.name):
		case chain.EqualFold(name, known.name):
			return known.role
		case chain.SameFieldName(name, known.name):
			return hopByHop // a CGI-style server would frame the body by a Content_Length
		}
	}
	return endToEnd
}

// ConcernsConnection reports whether a field is about one HTTP/1 connection or frames a body on it.
func ConcernsConnection(name []byte) bool {
	if name[0]|0x20 == 'x' { // This spares the look-up of the forwarding fields.
		return false
	}
	switch roleOf(name) {
	case contentLength, transferEncoding, connection, upgrade, hopByHop:
		return true
	}
	return false
}

// CleanTrailer removes the fields with a role. A trailer comes after the filters have run, so it
// must not bring what they would have checked.
func CleanTrailer(trailer *chain.Header) {
	trailer.DelFunc(func(name, _ []byte) bool { return roleOf(name) != endToEnd })
}

func forwardingRole(name []byte) role {
	for i, c := range name {
		if c != '-' && chain.SameFieldName(name[i:i+1], "-") {
			return forwardingAlias
		}
	}
	return forwarding
}
