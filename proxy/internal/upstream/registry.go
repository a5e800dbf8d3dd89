package upstream

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

// key is all that makes one pool's connections unfit for another's requests.
type key struct {
	instance    conf.Instance
	tls         conf.TLS
	idleTimeout time.Duration
	maxAge      time.Duration // 0 for an IP address, which cannot come to mean another server
}

func keyOf(instance conf.Instance, trust conf.TLS, settings *conf.Upstream) key {
	k := key{instance: instance, idleTimeout: settings.IdleTimeout}
	if instance.TLS {
		k.tls = trust
	}
	if _, err := netip.ParseAddrPort(instance.Address()); err != nil {
		k.maxAge = settings.DNSRefresh
	}
	return k
}

// Registry keeps pools and health checks across reloads, for as long as a snapshot names them.
type Registry struct {
	network *netio.Network
	log     *slog.Logger

	mu      sync.Mutex
	pools   map[key]*Pool
	checks  map[checkKey]*Check
	named   map[any]bool // the pools and checks that were asked for since the last Sweep
	chosen  map[key]*Pool
	configs map[conf.TLS]*tls.Config

	chosenServices map[string]*Service // by address
	self           selfConns
	dropped        time.Time // by DropIdle
}

// NewRegistry returns an empty registry.
func NewRegistry(network *netio.Network, log *slog.Logger) *Registry {
	return &Registry{
		network: network, log: log, pools: map[key]*Pool{}, checks: map[checkKey]*Check{}, named: map[any]bool{},
		chosen: map[key]*Pool{}, configs: map[conf.TLS]*tls.Config{},
		chosenServices: map[string]*Service{}, self: selfConns{byEnds: map[ends]*SelfConn{}},
	}
}

// Pool returns the pool for an instance, and keeps it through the next Sweep.
func (r *Registry) Pool(instance conf.Instance, trust conf.TLS, settings *conf.Upstream) *Pool {
	k := keyOf(instance, trust, settings)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pools[k] == nil {
		r.pools[k] = r.newPool(k)
	}
	r.named[r.pools[k]] = true
	return r.pools[k]
}

// Check returns the running check of a pool's instance, and keeps it through the next Sweep. It is
// nil if the settings ask for none.
func (r *Registry) Check(pool *Pool, policy *conf.Policy) *Check {
	if policy.Health.Path == "" && !policy.Health.GRPC {
		return nil
	}
	k := checkKey{pool, policy.Health, policy.Protocol == conf.ProtocolH2}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.checks[k] == nil {
		r.checks[k] = startCheck(k, r.log)
	}
	r.named[r.checks[k]] = true
	return r.checks[k]
}

func (r *Registry) newPool(k key) *Pool {
	p := &Pool{key: k, address: k.instance.Address(), network: r.network, clients: make([]atomic.Pointer[fasthttp.HostClient], r.network.Shards())}
	p.shared = make([]atomic.Pointer[SharedConns], r.network.Shards())
	if !k.instance.TLS {
		return p
	}
	if r.configs[k.tls] == nil {
		r.configs[k.tls] = clientConfig(k.tls)
	}
	host, _, _ := net.SplitHostPort(p.address)
	p.tls = r.configs[k.tls].Clone()
	p.tls.ServerName, p.tls.ClientSessionCache = cmp.Or(k.tls.ServerName, host), tls.NewLRUClientSessionCache(1)
	return p
}

func clientConfig(trust conf.TLS) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}, InsecureSkipVerify: trust.SkipVerify}
	if trust.Renegotiate {
		config.Renegotiation = tls.RenegotiateFreelyAsClient
	}
	if trust.CA != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(trust.CA))
	}
	if trust.Cert != "" {
		// It is shown even to a server that names other issuers, which then says what it dislikes.
		pair, err := tls.X509KeyPair([]byte(trust.Cert), []byte(trust.Key))
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, err }
	}
	return config
}

// Sweep ends the pools and checks that nobody asked for since the last Sweep.
func (r *Registry) Sweep() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for k, pool := range r.pools {
		if !r.named[pool] {
			pool.retire()
			delete(r.pools, k)
		}
	}
	for k, check := range r.checks {
		if !r.named[check] {
			check.stop()
			delete(r.checks, k)
		}
	}
	r.retireChosen()
	clear(r.named)
	clear(r.configs)
}

// DropIdle closes the idle connections of all pools, when descriptors are short. It may be called
// for each new socket, so it acts only now and then.
func (r *Registry) DropIdle() {
	const pause = 100 * time.Millisecond
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.dropped) < pause {
		return
	}
	for _, pools := range [...]map[key]*Pool{r.pools, r.chosen} {
		for _, pool := range pools {
			pool.dropAllIdle()
		}
	}
	r.dropped = time.Now()
}

// Usage returns the figures of every address that has been tried.
func (r *Registry) Usage() map[string]Usage {
	r.mu.Lock()
	defer r.mu.Unlock()
	usages := map[string]Usage{}
	for _, pool := range r.pools {
		usage := usages[pool.address]
		if pool.AddUsage(&usage); usage != (Usage{}) {
			usages[pool.address] = usage
		}
	}
	return usages
}
