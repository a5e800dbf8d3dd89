package chain

import (
	"bytes"
	"net/netip"
	"unsafe"
)

// Client returns the caller's address: the peer's or, behind trusted proxies, the last one in
// X-Forwarded-For that is not theirs. At an entry that is no address, it is the proxy that wrote it.
func (x *Exchange) Client(trusted []netip.Prefix) netip.Addr {
	client, header := x.Peer.Addr(), &x.Request.Header
	if !within(trusted, client) {
		return client
	}
	for i := header.Len() - 1; i >= 0; i-- {
		if !EqualFold(header.Name(i), "X-Forwarded-For") {
			continue
		}
		for list := header.Value(i); len(list) > 0; {
			comma := bytes.LastIndexByte(list, ',')
			earlier := parseForwarded(bytes.TrimSpace(list[comma+1:]))
			if !earlier.IsValid() {
				return client
			}
			if client, list = earlier, list[:max(comma, 0)]; !within(trusted, client) {
				return client
			}
		}
	}
	return client
}

func within(networks []netip.Prefix, address netip.Addr) bool {
	for _, network := range networks {
		if network.Contains(address) {
			return true
		}
	}
	return false
}

// parseForwarded reads an address, to which some proxies add a port.
func parseForwarded(text []byte) netip.Addr {
	if bracketed, found := bytes.CutPrefix(text, []byte("[")); found {
		text, _, _ = bytes.Cut(bracketed, []byte("]"))
	} else if bytes.Count(text, []byte(":")) == 1 {
		text, _, _ = bytes.Cut(text, []byte(":"))
	}
	text, _, _ = bytes.Cut(text, []byte("%")) // a zone would keep the string
	address, _ := netip.ParseAddr(unsafe.String(unsafe.SliceData(text), len(text)))
	return address.Unmap()
}
