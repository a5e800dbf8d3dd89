package gateway

import (
	"slices"
	"strings"

	"sluice/chain"
	"sluice/proxy/internal/secret"
)

// These mark the fields that tell only how a response travelled, or when, where and for which call
// it was made. Any other field may be about the body, or about who may have it.
var (
	incidentalNames = []string{"connection", "contentlength", "transferencoding", "date", "via", "b3"}
	incidentalParts = []string{
		"requestid", "correlationid", "trace", "spanid", "responsetime", "runtime", "servicetime", "duration", "ratelimit",
		"server", "servedby", "instance", "hostname", "backend", "upstream", "pod", "node", "applicationcontext",
	}
)

func isIncidental(name string) bool {
	plain := strings.ReplaceAll(name, "-", "")
	marked := slices.ContainsFunc(incidentalParts, func(part string) bool { return strings.Contains(plain, part) })
	return (marked || slices.Contains(incidentalNames, plain)) && !secret.IsName(name)
}

// fieldsAgree reports whether the body of one response may be sent under the other's header.
func fieldsAgree(a, b *chain.Header) bool {
	return slices.Equal(essentialFields(a), essentialFields(b))
}

// essentialFields has a form that ignores the order of the fields and the case of their names.
func essentialFields(header *chain.Header) (fields []string) {
	for i := range header.Len() {
		if name := strings.ToLower(string(header.Name(i))); !isIncidental(name) {
			fields = append(fields, name+":"+string(header.Value(i)))
		}
	}
	slices.Sort(fields)
	return fields
}
