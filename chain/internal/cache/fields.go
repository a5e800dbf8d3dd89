package cache

import (
	"bytes"

	"sluice/chain"
)

// fieldClass says when a request header is part of the key. A header that Vary names always is.
type fieldClass uint8

const (
	// cacheRequest speaks to the cache or is about the connection. Never in the key.
	cacheRequest fieldClass = iota
	// tracing differs from one request to the next. In the key only if a filter wrote it.
	tracing
	// incidental describes the client's program. In the key behind a guard too.
	incidental
	// address holds the client's address. In the key when an incidental one is.
	address
	// other is any that we do not know. In the key also of a response without a stated lifetime.
	other
	// shaping is known to shape a response though upstreams rarely name it in Vary. Always in the key.
	shaping
	// credential seems to say who the caller is. Always in the key.
	credential
)

var fieldClasses = func() map[string]fieldClass {
	classes := map[string]fieldClass{}
	for class, names := range map[fieldClass][]string{
		cacheRequest: {"cache-control", "pragma", "if-none-match", "if-modified-since", "connection", "keep-alive", "te", "content-length"},
		tracing: {
			"x-request-id", "request-id", "x-correlation-id", "x-request-start", "traceparent", "tracestate",
			"b3", "x-b3-traceid", "x-b3-spanid", "x-b3-parentspanid", "x-b3-sampled", "x-b3-flags",
			"x-datadog-trace-id", "x-datadog-parent-id", "x-datadog-sampling-priority", "x-datadog-tags", "x-datadog-origin",
			"x-amzn-trace-id", "x-cloud-trace-context", "uber-trace-id", "sentry-trace", "x-client-trace-id", "x-ot-span-context",
			"newrelic", "sw8", "cf-ray", "x-amz-cf-id", "x-azure-ref", "x-varnish",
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
	"auth cookie token key session secret password credential signature jwt cert user login account tenant client customer role " +
		"identity principal ticket bearer remote",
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
	if len(name) > 2 && chain.SameFieldName(name[:2], "x-") {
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
