package auth

import (
	"net/http"
	"slices"
	"strings"

	"sluice/chain"
)

// question is the head that the service gets: the client's, and what the client asked for.
func (f *forward) question(x *chain.Exchange, credentials [][]byte) http.Header {
	request := &x.Request
	header := http.Header{}
	add := func(name, value []byte) {
		if f.sent == nil || slices.ContainsFunc(f.sent, func(wanted string) bool { return chain.EqualFold(name, wanted) }) {
			header.Add(string(name), string(value))
		}
	}
	for i := range request.Header.Len() {
		if name := request.Header.Name(i); !withheld(name) && (f.sent != nil || !aboutContent(name)) {
			add(name, request.Header.Value(i))
		}
	}
	for _, value := range credentials {
		add([]byte("Authorization"), value)
	}
	if header["User-Agent"] == nil {
		header.Set("User-Agent", "") // or net/http adds its own
	}
	proto, host := "http", string(request.OriginalHost)
	if x.TLS != nil {
		proto = "https"
	}
	for name, own := range map[string]string{"X-Forwarded-Proto": proto, "X-Forwarded-Host": host} {
		for first := range request.Header.Items(name) { // only a trusted proxy's gets this far
			own = string(first)
			break
		}
		header.Set(name, own)
	}
	header.Set("X-Forwarded-Method", string(request.Method))
	header.Set("X-Forwarded-Uri", string(request.OriginalPath)+string(request.Query))
	header.Set("X-Forwarded-For", x.Client(f.trusted).String())
	return header
}

// withheld is true of a header that the gateway writes itself, or that could mislead the service as
// to what was asked.
func withheld(name []byte) bool {
	return inFamily(name, "x-forwarded-") || inFamily(name, "x-original-") || aboutConnection(string(name)) ||
		chain.EqualFold(name, "Authorization") || chain.EqualFold(name, "Host") || chain.EqualFold(name, "Expect")
}

func (f *forward) warnings([]chain.Step, int, bool) (warnings []string) {
	for _, name := range f.sent {
		if withheld([]byte(name)) && !strings.EqualFold(name, "Authorization") {
			warnings = append(warnings, "requestHeaders: the client's "+name+" is never passed on")
		}
	}
	return warnings
}

// aboutContent is true of a header about the body or the response. The service gets it only if
// requestHeaders names it.
func aboutContent(name []byte) bool {
	return inFamily(name, "content-") || inFamily(name, "if-") || chain.EqualFold(name, "Range") || chain.EqualFold(name, "Accept-Encoding")
}

func inFamily(name []byte, prefix string) bool {
	return len(name) > len(prefix) && chain.SameFieldName(name[:len(prefix)], prefix)
}

func aboutConnection(name string) bool {
	switch strings.ToLower(name) {
	case "connection", "keep-alive", "proxy-connection", "proxy-authenticate", "te", "trailer", "transfer-encoding", "upgrade", "content-length":
		return true
	}
	return false
}
