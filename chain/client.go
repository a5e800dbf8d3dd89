package chain

import (
	"bytes"
	"iter"
	"net/netip"
	"slices"
	"unsafe"
)

// Client returns the caller's address: the peer's or, behind trusted proxies, the last one in
// X-Forwarded-For that is not theirs. At an entry that is no address, it is the proxy that wrote it.
func (x *Exchange) Client(trusted []netip.Prefix) netip.Addr {
	client := x.Peer.Addr()
	if !within(trusted, client) {
		return client
	}
	for earlier := range x.Request.Header.ForwardedFor() {
		if !earlier.IsValid() {
			break
		}
		client = earlier
		if !within(trusted, client) {
			break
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

// ForwardedFor yields the entries of X-Forwarded-For from the last to the first, and the zero Addr
// for one that is no address. Quotes mean nothing here, so what a client wrote at the start cannot
// change how the entries of its proxies are read.
func (h *Header) ForwardedFor() iter.Seq[netip.Addr] {
	return func(yield func(netip.Addr) bool) {
		for i := h.Len() - 1; i >= 0; i-- {
			if !EqualFold(h.Name(i), "X-Forwarded-For") {
				continue
			}
			for list := h.Value(i); len(list) > 0; {
				comma := bytes.LastIndexByte(list, ',')
				if !yield(parseForwarded(bytes.Trim(list[comma+1:], " \t"))) {
					return
				}
				list = list[:max(comma, 0)]
			}
		}
	}
}

// parseForwarded reads an address, to which some proxies add a port.
func parseForwarded(text []byte) netip.Addr {
	var port []byte // with its colon
	if bracketed, found := bytes.CutPrefix(text, []byte("[")); found {
		text, port, found = bytes.Cut(bracketed, []byte("]"))
		if !found {
			return netip.Addr{}
		}
	} else if bytes.Count(text, []byte(":")) == 1 {
		colon := bytes.IndexByte(text, ':')
		text, port = text[:colon], text[colon:]
	}
	if len(port) > 0 && !isPort(port) {
		return netip.Addr{}
	}
	// The zone is cut off, since the Addr would keep the string.
	text, zone, zoned := bytes.Cut(text, []byte("%"))
	address, _ := netip.ParseAddr(unsafe.String(unsafe.SliceData(text), len(text)))
	if zoned && (!address.Is6() || !ValidName(zone)) {
		return netip.Addr{}
	}
	return address.Unmap()
}

// isPort reports whether the text is a colon and digits.
func isPort(text []byte) bool {
	digits, found := bytes.CutPrefix(text, []byte(":"))
	return found && len(digits) > 0 && !slices.ContainsFunc(digits, func(c byte) bool { return c < '0' || c > '9' })
}
