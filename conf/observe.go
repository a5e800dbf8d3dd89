package conf

import (
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"
)

// AccessLog is a line for each request. It is off while Format is empty.
type AccessLog struct {
	Path   string // empty for standard output
	Format string // "json" or "combined"
	// Query keeps the query in the target, but for the values of parameters named like secrets.
	Query bool
	Place Place
}

func (a *AccessLog) decode(v value) {
	v.table(func(key func(string) value) {
		*a = AccessLog{Format: "json", Place: v.place()}
		if path := key("path"); path.string(&a.Path) {
			if a.Place = path.place(); a.Path == "-" || a.Path == "/dev/stdout" {
				a.Path = ""
			} else {
				a.Path, _ = path.path()
			}
		}
		key("format").oneOf(&a.Format, "json", "combined")
		key("query").bool(&a.Query)
		enabled := true
		if key("enabled").bool(&enabled); !enabled {
			*a = AccessLog{}
		}
	})
}

// Tracing sends spans to a collector. It is off while Endpoint is empty.
type Tracing struct {
	Endpoint string // the whole URL for OTLP over HTTP
	Headers  map[string]string
	CA       string // PEM; empty means the system's roots
	Service  string
	// Ratio is the share of requests to sample, of those whose caller has not decided.
	Ratio float64
	// Propagation is the format for a request that came with none: "w3c", "b3" or "b3multi".
	Propagation string
}

func (t *Tracing) decode(v value) {
	v.table(func(key func(string) value) {
		*t = Tracing{Service: "sluice", Ratio: 0.1, Propagation: "w3c", Headers: map[string]string{}}
		if endpoint := key("endpoint"); !endpoint.present() {
			v.failf(`name the collector, as in endpoint = "http://127.0.0.1:4318"`)
		} else if endpoint.string(&t.Endpoint) && t.Endpoint != "" {
			t.checkEndpoint(endpoint)
		}
		for _, entry := range key("headers").entries() {
			var text string
			if entry.string(&text); !httpguts.ValidHeaderFieldName(entry.node.Key) || strings.ContainsFunc(text, unicode.IsControl) {
				entry.failf("expected a header's name, and a value without control characters")
			}
			t.Headers[entry.node.Key] = text
		}
		key("ca_file").certificates(&t.CA)
		key("service_name").string(&t.Service)
		convert(key("sample_ratio"), &t.Ratio, "a number from 0 to 1", func(text string) (float64, bool) {
			ratio, err := strconv.ParseFloat(text, 64)
			return ratio, err == nil && ratio >= 0 && ratio <= 1
		})
		key("propagation").oneOf(&t.Propagation, "w3c", "b3", "b3multi")
	})
}

func (t *Tracing) checkEndpoint(v value) {
	address, err := url.Parse(t.Endpoint)
	if err != nil || (address.Scheme != "http" && address.Scheme != "https") || address.Hostname() == "" {
		v.failf(`expected the collector's URL for OTLP over HTTP, such as "http://127.0.0.1:4318"`)
		return
	}
	if address.Port() == "4317" {
		v.warnf("4317 is the usual port for OTLP over gRPC; Sluice sends over HTTP, usually to port 4318")
	}
	if address.Path == "" || address.Path == "/" {
		address.Path = "/v1/traces"
	}
	t.Endpoint = address.String()
}
