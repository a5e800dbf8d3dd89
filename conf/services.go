package conf

import (
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"sluice/conf/internal/tomltree"
)

const maxWeight = 1_000_000

// Service is what an lb:// address names.
type Service struct {
	// Name is as it was written or registered.
	Name      string
	Instances []Instance
	// Traits has the instances with a weight or metadata. The others weigh 1.
	Traits map[Instance]Traits
	TLS    TLS
	Policy Policy
}

// Traits are what the balancer knows of an instance. One of weight 0 gets no requests.
type Traits struct {
	Weight   int
	Metadata map[string]string
}

// Policy says how a service's requests are spread over its instances, and bounded.
type Policy struct {
	Balance string // "round_robin", "least_requests" or "hash"
	// HashOn is "header" or "cookie", with HashName, or else "address".
	HashOn, HashName string
	// A request with PreferHeader goes to the instances that have its value under PreferMetadata.
	// Other requests go to those that have PreferDefault there.
	PreferHeader, PreferMetadata, PreferDefault string

	// MaxRequests, unless 0, is how many may be under way at once. Queue more wait, for QueueTimeout.
	MaxRequests, Queue int
	QueueTimeout       time.Duration

	// EjectAfter failures in a row, unless that is 0, an instance rests: for EjectFor at first.
	EjectAfter int
	EjectFor   time.Duration
	Health     HealthCheck

	// Protocol is ProtocolH2 or ProtocolHTTP1. If it is empty, gRPC calls go in HTTP/2 and the rest in HTTP/1.1.
	Protocol string
}

// The protocols towards upstreams.
const (
	ProtocolH2    = "h2"
	ProtocolHTTP1 = "http1"
)

// HealthCheck is a GET or a gRPC call that each instance must keep answering. It is off without Path and GRPC.
type HealthCheck struct {
	Path              string
	Interval, Timeout time.Duration
	// Port, unless 0, is asked in place of the instance's own.
	Port int
	// GRPC asks the standard health service about GRPCService, or with an empty one about the whole server.
	GRPC        bool
	GRPCService string
}

var defaultPolicy = Policy{
	Balance: "round_robin", HashOn: "address", Queue: 100, QueueTimeout: time.Second, EjectAfter: 3, EjectFor: time.Second,
	Health: HealthCheck{Interval: 5 * time.Second, Timeout: 2 * time.Second},
}

// Service returns the service of that lower-case name, or one with the defaults and no instance.
func (c *Config) Service(name string) Service {
	if service, written := c.Services[name]; written {
		return service
	}
	return Service{Name: name, TLS: c.Upstream.TLS, Policy: c.Upstream.Policy}
}

func (d *decoder) services(v value) {
	for _, entry := range v.entries() {
		name := strings.ToLower(entry.node.Key)
		if _, taken := d.config.Services[name]; taken {
			entry.failf("another service has this name; letter case does not count")
		}
		service := Service{Name: entry.node.Key, TLS: d.config.Upstream.TLS, Policy: d.config.Upstream.Policy}
		entry.table(func(key func(string) value) {
			for _, item := range key("instances").items() {
				service.decodeInstance(item)
			}
			service.TLS.decodeUpstream(key)
			key("server_name").string(&service.TLS.ServerName)
			service.Policy.decode(key)
		})
		d.config.Services[name] = service
	}
}

func (s *Service) decodeInstance(item value) {
	address, traits := item, Traits{Weight: 1}
	detailed := item.node.Kind == tomltree.Table && item.table(func(key func(string) value) {
		if address = key("address"); !address.present() {
			item.failf(`an instance needs its address, as in { address = "10.0.0.1:8080", weight = 2 }`)
		}
		key("weight").int(&traits.Weight, 0, maxWeight)
		for _, entry := range key("metadata").entries() {
			if traits.Metadata == nil {
				traits.Metadata = map[string]string{}
			}
			traits.Metadata[entry.node.Key], _ = entry.scalar("text in quotes")
		}
	})
	text, ok := address.text(`an address such as "10.0.0.1:8080"`)
	if !ok {
		return
	}
	instance, err := parseInstance(text)
	if !address.check(err) {
		return
	}
	if s.Instances = append(s.Instances, instance); detailed {
		if s.Traits == nil {
			s.Traits = map[Instance]Traits{}
		}
		s.Traits[instance] = traits
	}
}

func (p *Policy) decode(key func(string) value) {
	p.decodeBalance(key("balance"), key("hash_on"))
	prefer := key("prefer")
	prefer.table(func(key func(string) value) {
		key("header").string(&p.PreferHeader)
		key("metadata").string(&p.PreferMetadata)
		key("default").string(&p.PreferDefault)
		if !httpguts.ValidHeaderFieldName(p.PreferHeader) || p.PreferMetadata == "" {
			prefer.failf(`name a header and a key of the metadata, as in { header = "X-Version", metadata = "version" }`)
		}
	})
	key("max_requests").int(&p.MaxRequests, 0, 10_000_000)
	key("queue").int(&p.Queue, 0, 1_000_000)
	key("queue_timeout").duration(&p.QueueTimeout)
	key("eject_after").int(&p.EjectAfter, 0, 1_000_000)
	key("eject_for").duration(&p.EjectFor)
	key("protocol").oneOf(&p.Protocol, ProtocolH2, ProtocolHTTP1)
	health := key("health")
	health.table(func(key func(string) value) {
		p.Health.decodeTarget(health, key)
		key("port").int(&p.Health.Port, 1, 65535)
		key("interval").duration(&p.Health.Interval)
		key("timeout").duration(&p.Health.Timeout)
	})
}

// decodeTarget lets a service's own kind of check replace that of [upstream].
func (h *HealthCheck) decodeTarget(health value, key func(string) value) {
	path, grpc, service := key("path"), key("grpc"), key("grpc_service")
	if path.string(&h.Path) {
		h.GRPC = false
	}
	grpc.bool(&h.GRPC)
	service.string(&h.GRPCService)
	switch {
	case h.GRPC && path.present():
		health.failf("give a path or grpc = true, not both")
	case h.GRPC:
		h.Path = ""
	case service.present():
		service.failf("this needs grpc = true")
	case !strings.HasPrefix(h.Path, "/") || strings.ContainsFunc(h.Path, func(r rune) bool { return r <= ' ' || r > '~' }):
		health.failf(`give a path as it is sent, as in { path = "/actuator/health" }`)
	}
}

func (p *Policy) decodeBalance(balance, hashOn value) {
	var source string
	if hashOn.string(&source) {
		kind, name, _ := strings.Cut(source, ":")
		p.Balance, p.HashOn, p.HashName = "hash", strings.ToLower(kind), strings.TrimSpace(name)
		named := (p.HashOn == "header" || p.HashOn == "cookie") && httpguts.ValidHeaderFieldName(p.HashName)
		if !named && !strings.EqualFold(source, "address") {
			hashOn.failf(`expected "header:NAME", "cookie:NAME" or "address", not %q`, source)
		}
	}
	if balance.oneOf(&p.Balance, "round_robin", "least_requests", "hash"); hashOn.present() && p.Balance != "hash" {
		hashOn.failf(`this needs balance = "hash"`)
	}
}
