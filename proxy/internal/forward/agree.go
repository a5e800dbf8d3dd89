package forward

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"sluice/chain"
)

// incidental matches the fields that tell only how a response travelled, or when, where and for
// which call it was made. Any other field may be about the body, or about who may have it.
var incidental = regexp.MustCompile(`^(connection|content-length|transfer-encoding|date|via|cf-ray)$` +
	`|^(x-)?(b3|rate-?limit|traceparent|tracestate|traceresponse)(-|$)` +
	`|(^|-)((request|correlation|trace|span|instance)-?id|(response|process|processing|service|run)-?time|server-timing|served-by` +
	`|server|instance|hostname|backend|upstream|pod|pod-name|node|application-context)$`)

// fieldsAgree reports whether the body of one response may be sent under the other's header.
func fieldsAgree(a, b *chain.Header) bool {
	return maps.EqualFunc(essentialFields(a), essentialFields(b), slices.Equal)
}

func essentialFields(header *chain.Header) map[string][]string {
	fields := map[string][]string{}
	for i := range header.Len() {
		if name := strings.ToLower(string(header.Name(i))); !incidental.MatchString(name) {
			fields[name] = append(fields[name], string(header.Value(i)))
		}
	}
	return fields
}
