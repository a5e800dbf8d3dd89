package cache

import "bytes"

// fieldClass says when a request header is part of the key. A header that Vary names always is.
type fieldClass uint8

const (
	// perRequest differs from one request to the next, or speaks to the cache itself. It never is.
	perRequest fieldClass = iota
	// incidental describes the client's program. It is behind a guard, or if a filter wrote it.
	incidental
	// address holds the client's address, and counts as an incidental one does.
	address
	// other is any that we do not know. It also is for a response without a stated lifetime.
	other
	// shaping is known to shape a response though upstreams rarely name it in Vary. It always is.
	shaping
	// credential seems to say who the caller is. It always is.
	credential
)

var fieldClasses = func() map[string]fieldClass {
	classes := map[string]fieldClass{}
	for class, names := range map[fieldClass][]string{
		perRequest: {
			"cache-control", "pragma", "if-none-match", "if-modified-since", "connection", "keep-alive", "te", "content-length",
			"x-request-id", "x-correlation-id", "traceparent", "tracestate", "b3", "x-b3-traceid", "x-b3-spanid",
			"x-b3-parentspanid", "x-b3-sampled", "x-b3-flags", "x-amzn-trace-id", "x-cloud-trace-context", "uber-trace-id",
			"sentry-trace", "x-request-start", "cf-ray",
		},
		incidental: {
			"user-agent", "referer", "dnt", "priority", "upgrade-insecure-requests", "via", "cdn-loop", "sec-gpc",
			"sec-fetch-dest", "sec-fetch-mode", "sec-fetch-site", "sec-fetch-user", "sec-ch-ua", "sec-ch-ua-mobile", "sec-ch-ua-platform",
		},
		address: {"x-forwarded-for", "x-real-ip", "x-envoy-external-address", "cf-connecting-ip", "true-client-ip"},
		shaping: {"host", "origin", "forwarded"},
	} {
		for _, name := range names {
			classes[name] = class
		}
	}
	return classes
}()

var credentialWords = bytes.Fields([]byte(
	"auth cookie token key session secret password credential signature jwt cert user login account tenant client customer role",
))

// classify takes a name in lower case.
func classify(name []byte) fieldClass {
	if class, known := fieldClasses[string(name)]; known {
		return class
	}
	for _, word := range credentialWords {
		if bytes.Contains(name, word) {
			return credential
		}
	}
	if bytes.HasPrefix(name, []byte("x-")) || bytes.HasPrefix(name, []byte("x_")) {
		return shaping
	}
	return other
}

func appendLower(dst, text []byte) []byte {
	for _, c := range text {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}
