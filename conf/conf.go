// Package conf reads Sluice's settings and route definitions, and reports every fault in them with
// its file and line. docs/configuration.md describes each key.
package conf

import (
	_ "embed" // the example
	"net/netip"
	"time"
)

// Example is the commented example file that the demo runs on.
//
//go:embed sluice.toml
var Example string

// Config is a whole configuration, with defaults filled in.
type Config struct {
	Server   Server
	Admin    Admin
	Upstream Upstream
	Services map[string]Service // by lower-case name

	GlobalFilters  []Spec
	DefaultFilters []Spec
	// DisabledFilters are switched off wherever they stand. Only Name and Place are set.
	DisabledFilters []Spec
	Routes          []Route
	// IgnoredPaths are Path predicates. A request that one of them takes has no route.
	IgnoredPaths []Spec
	Errors       Errors
	Lua          Lua
	Discovery    Discovery
	Store        Store
	Redis        Redis
	AccessLog    AccessLog
	Tracing      Tracing
	Tests        []Test
	// DebugToken, unless empty, buys a request its execution summary.
	DebugToken string

	// Files are the other files that it names. When one changes, it should be read again.
	Files []string
	// Empty is true of a file that sets nothing at all.
	Empty bool
	// Warnings are about things that work, but probably not as meant.
	Warnings Faults
}

// Server is the side that faces clients.
type Server struct {
	Listen         []string
	IO             string
	TrustedProxies []netip.Prefix
	// ProxyProtocol are the peers whose connections start with a PROXY header.
	ProxyProtocol []netip.Prefix
	// H2C lets clients speak HTTP/2 on the plain listeners, by prior knowledge.
	H2C        bool
	XForwarded bool
	// XForwardedOmit are the X-Forwarded fields that are not written although XForwarded is set.
	XForwardedOmit ForwardedParts
	MaxConnections int
	// MemoryLimit stands in for the limit that the system sets. 0 means that one.
	MemoryLimit int64
	// BufferMemory bounds the bytes that all requests together may buffer. 0 means the default.
	BufferMemory int64
	// MinUploadRate is in bytes a second, for request bodies with a length. 0 means none.
	MinUploadRate int64
	// CDNLoop, unless empty, is this gateway's name in the CDN-Loop header.
	CDNLoop string
	PIDFile string
	TLS     ServerTLS

	HeaderTimeout time.Duration
	IdleTimeout   time.Duration
	StallTimeout  time.Duration
	TunnelTimeout time.Duration
	DrainTimeout  time.Duration
	// ShutdownDelay is how long the gateway goes on serving, unready, before it drains.
	ShutdownDelay time.Duration
}

// Admin is the listener for operators. It is off while Listen is empty.
type Admin struct {
	Listen string
	Token  string
}

// Upstream is the side that faces services.
type Upstream struct {
	ConnectTimeout time.Duration
	Timeout        time.Duration // to the first byte, for routes without their own
	IdleTimeout    time.Duration
	StallTimeout   time.Duration
	// PingInterval is the silence after which an HTTP/2 connection is checked, and the time that it has to answer.
	PingInterval time.Duration
	// DNSRefresh is how long a connection to a host name is reused.
	DNSRefresh       time.Duration
	NoInstanceStatus int
	TLS              TLS
	Policy           Policy // for services without their own
}

// TLS says how an https upstream is verified.
type TLS struct {
	CA         string // PEM; empty means the system's roots
	ServerName string // empty means the instance's host
	// Cert and Key, in PEM, are what the gateway shows an upstream that asks.
	Cert, Key  string
	SkipVerify bool
	// Renegotiate lets a TLS 1.2 upstream ask for another handshake.
	Renegotiate bool
}

// Errors says how the gateway's own failures are answered.
type Errors struct {
	// Path, unless empty, is routed again with the failure in its headers.
	Path string
	// Pages are by "404", "5xx" or "default".
	Pages map[string]ErrorPage
}

// ErrorPage is the body of an error reply. It may hold {status}, {error}, {message}, {path}, {requestId} and {timestamp}.
type ErrorPage struct {
	ContentType string
	Body        string
}

// Lua is where custom filters come from. There are none while Dir is empty.
type Lua struct {
	Dir     string
	Timeout time.Duration
	// Memory is the most that the scripts of one request may allocate.
	Memory int64
	Place  Place
}

// Route is one route definition.
type Route struct {
	ID       string
	Endpoint Endpoint
	Order    int
	Disabled bool
	Timeout  time.Duration // 0 means Upstream.Timeout
	// ConnectTimeout, unless 0, stands in for Upstream.ConnectTimeout.
	ConnectTimeout time.Duration
	Predicates     []Spec
	Filters        []Spec
	// Metadata is for the management API to show.
	Metadata map[string]any
	Errors   Errors // what it lacks comes from Config.Errors
	Place    Place
}

func defaults() *Config {
	return &Config{
		Server: Server{
			Listen:         []string{"127.0.0.1:8080"},
			IO:             "auto",
			XForwarded:     true,
			H2C:            true,
			MaxConnections: 100_000,
			MinUploadRate:  256,
			HeaderTimeout:  10 * time.Second,
			IdleTimeout:    75 * time.Second,
			StallTimeout:   time.Minute,
			TunnelTimeout:  time.Hour,
			DrainTimeout:   25 * time.Second,
		},
		Upstream: Upstream{
			ConnectTimeout:   5 * time.Second,
			Timeout:          30 * time.Second,
			IdleTimeout:      15 * time.Second,
			StallTimeout:     5 * time.Minute,
			DNSRefresh:       30 * time.Second,
			PingInterval:     10 * time.Second,
			NoInstanceStatus: 503,
			Policy:           defaultPolicy,
		},
		Lua:      Lua{Timeout: 100 * time.Millisecond, Memory: 64 << 20},
		Services: map[string]Service{},
	}
}
