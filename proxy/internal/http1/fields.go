package http1

import "sluice/chain"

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
)

type knownField struct {
	name string
	role role
}

// knownByLength lets most names be told from all known ones by their length alone.
var knownByLength = func() (table [20][]knownField) {
	for _, f := range []knownField{
		{"Host", host}, {"Content-Length", contentLength}, {"Transfer-Encoding", transferEncoding},
		{"Connection", connection}, {"Upgrade", upgrade}, {"Expect", expect},
		{"Keep-Alive", hopByHop}, {"TE", hopByHop}, {"Proxy-Connection", hopByHop},
		{"Proxy-Authorization", hopByHop}, {"Proxy-Authenticate", hopByHop},
		{"Forwarded", forwarding},
	} {
		table[len(f.name)] = append(table[len(f.name)], f)
	}
	return table
}()

func roleOf(name []byte) role {
	if name[0]|0x20 == 'x' {
		const family, realIP = "x-forwarded-", "x-real-ip"
		if readsAs(name, realIP) || (len(name) > len(family) && readsAs(name[:len(family)], family)) {
			return forwarding
		}
	} else if len(name) < len(knownByLength) {
		for _, known := range knownByLength[len(name)] {
			if chain.EqualFold(name, known.name) {
				return known.role
			}
		}
	}
	return endToEnd
}

// readsAs compares as CGI-style servers do, to which X_Real_IP and X-Real-IP are one name.
func readsAs(name []byte, lower string) bool {
	if len(name) != len(lower) {
		return false
	}
	for i, c := range name {
		if c|0x20 != lower[i] && (c != '_' || lower[i] != '-') {
			return false
		}
	}
	return true
}
