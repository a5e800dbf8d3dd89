package headers

import (
	"bytes"

	"sluice/chain"
	"sluice/conf"
)

const (
	forwardedFor    = "X-Forwarded-For"
	forwardedProto  = "X-Forwarded-Proto"
	forwardedHost   = "X-Forwarded-Host"
	forwardedPort   = "X-Forwarded-Port"
	forwardedPrefix = "X-Forwarded-Prefix"
)

// partOf returns 0 for a field that is not written here.
func partOf(name []byte) conf.ForwardedParts {
	for i, ours := range [...]string{forwardedFor, forwardedProto, forwardedHost, forwardedPort, forwardedPrefix} {
		if chain.EqualFold(name, ours) {
			return conf.ForwardedFor << i
		}
	}
	return 0
}

var (
	plainScheme, plainPort   = []byte("http"), []byte(":80")
	secureScheme, securePort = []byte("https"), []byte(":443")
)

// appendForwarding writes one line for each X-Forwarded field: what was there, and then this hop's value.
func appendForwarding(dst []byte, r *chain.Request, hop Hop, extends bool) []byte {
	scheme, usualPort := plainScheme, plainPort
	if hop.TLS {
		scheme, usualPort = secureScheme, securePort
	}
	host, port := r.OriginalHost, portOf(r.OriginalHost)
	if port == nil {
		port = usualPort[1:]
	}
	host = bytes.TrimSuffix(host, usualPort)
	if extends || len(host) == 0 || hop.Omit != 0 {
		if hop.Omit&conf.ForwardedFor == 0 {
			var address [64]byte
			dst = appendList(dst, &r.Header, forwardedFor, ", ", hop.Client.AppendTo(address[:0]))
		}
		if hop.Omit&conf.ForwardedProto == 0 {
			dst = appendList(dst, &r.Header, forwardedProto, ",", scheme)
		}
		if hop.Omit&conf.ForwardedHost == 0 {
			dst = appendList(dst, &r.Header, forwardedHost, ",", host)
		}
		if hop.Omit&conf.ForwardedPort == 0 {
			var room [16]byte
			dst = appendList(dst, &r.Header, forwardedPort, ",", appendPorts(room[:0], r, scheme, port))
		}
		if hop.Omit&conf.ForwardedPrefix != 0 {
			return dst
		}
	} else { // the same, in fewer steps
		dst = hop.Client.AppendTo(append(dst, forwardedFor+": "...))
		dst = append(append(dst, "\r\n"+forwardedProto+": "...), scheme...)
		dst = append(append(dst, "\r\n"+forwardedHost+": "...), host...)
		dst = append(append(append(dst, "\r\n"+forwardedPort+": "...), port...), "\r\n"...)
		if bytes.Equal(r.Path, r.OriginalPath) {
			return dst
		}
	}

	// The prefix is what the filters cut from the front of the path, if they did no more than that.
	prefix, cut := bytes.CutSuffix(bytes.TrimSuffix(r.OriginalPath, []byte("/")), bytes.TrimSuffix(r.Path, []byte("/")))
	if !cut {
		prefix = nil
	}
	return appendList(dst, &r.Header, forwardedPrefix, ",", oneSlash(prefix))
}

// appendPorts writes this hop's part of X-Forwarded-Port. Upstreams pair the first port with the first
// scheme and host. So where a proxy in front has named those but no port, the port that they imply comes first.
func appendPorts(dst []byte, r *chain.Request, scheme, port []byte) []byte {
	header := &r.Header
	if firstItem(header, forwardedPort, nil) != nil {
		return append(dst, port...)
	}
	outer := portOf(firstItem(header, forwardedHost, r.OriginalHost))
	if outer == nil {
		outer = plainPort[1:]
		if first := firstItem(header, forwardedProto, scheme); chain.EqualFold(first, "https") || chain.EqualFold(first, "wss") {
			outer = securePort[1:]
		}
	}
	if !bytes.Equal(outer, port) {
		dst = append(append(dst, outer...), ',')
	}
	return append(dst, port...)
}

func firstItem(header *chain.Header, name string, fallback []byte) []byte {
	for item := range header.Items(name) {
		return item
	}
	return fallback
}

// oneSlash keeps a prefix from starting with //, which an upstream would put into a redirect as a host.
func oneSlash(prefix []byte) []byte {
	for bytes.HasPrefix(prefix, []byte("//")) {
		prefix = prefix[1:]
	}
	return prefix
}

func appendList(dst []byte, earlier *chain.Header, name, separator string, last []byte) []byte {
	start := len(dst)
	dst = append(append(dst, name...), ": "...)
	empty := len(dst)
	for i := earlier.Index(name, 0); i >= 0; i = earlier.Index(name, i+1) {
		if value := earlier.Value(i); len(value) > 0 {
			dst = append(appendUnquoted(dst, value), separator...)
		}
	}
	switch {
	case len(last) > 0:
		dst = append(dst, last...)
	case len(dst) == empty:
		return dst[:start]
	default:
		dst = dst[:len(dst)-len(separator)]
	}
	return append(dst, "\r\n"...)
}

// appendUnquoted escapes quotes. An upstream that heeds them would read the later entries as part of this one.
func appendUnquoted(dst, value []byte) []byte {
	for {
		before, after, found := bytes.Cut(value, []byte(`"`))
		dst = append(dst, before...)
		if !found {
			return dst
		}
		dst, value = append(dst, "%22"...), after
	}
}
