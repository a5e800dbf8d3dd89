package upstream

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"net"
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
}

func keyOf(instance conf.Instance, settings conf.TLS, idleTimeout time.Duration) key {
	if !instance.TLS {
		settings = conf.TLS{}
	}
	return key{instance, settings, idleTimeout}
}

// Registry keeps pools across reloads, for as long as a snapshot names them.
type Registry struct {
	network *netio.Network

	mu     sync.Mutex
	pools  map[key]*Pool
	named  map[key]bool // since the last Sweep
	chosen map[key]*Pool
	roots  map[string]*x509.CertPool
}

// NewRegistry returns an empty registry.
func NewRegistry(network *netio.Network) *Registry {
	return &Registry{network: network, pools: map[key]*Pool{}, named: map[key]bool{}, chosen: map[key]*Pool{}, roots: map[string]*x509.CertPool{}}
}

// Pool returns the pool for an instance, and keeps it through the next Sweep.
func (r *Registry) Pool(instance conf.Instance, settings conf.TLS, idleTimeout time.Duration) *Pool {
	k := keyOf(instance, settings, idleTimeout)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.named[k] = true
	if r.pools[k] == nil {
		r.pools[k] = r.newPool(k)
	}
	return r.pools[k]
}

// maxChosen bounds the pools that no configuration names, since a client may have a say in which.
const maxChosen = 1024

// Chosen returns a pool for an instance that a filter picked. It lasts until the next Sweep, or
// until there are too many. Its address stays out of Usage, and so out of the metrics.
func (r *Registry) Chosen(instance conf.Instance, settings conf.TLS, idleTimeout time.Duration) *Pool {
	k := keyOf(instance, settings, idleTimeout)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.chosen[k] == nil {
		if len(r.chosen) == maxChosen {
			r.retireChosen()
		}
		r.chosen[k] = r.newPool(k)
	}
	return r.chosen[k]
}

func (r *Registry) retireChosen() {
	for _, pool := range r.chosen {
		pool.retire()
	}
	clear(r.chosen)
}

func (r *Registry) newPool(k key) *Pool {
	p := &Pool{key: k, address: k.instance.Address(), network: r.network, clients: make([]atomic.Pointer[fasthttp.HostClient], r.network.Shards())}
	if !k.instance.TLS {
		return p
	}
	if k.tls.CA != "" && r.roots[k.tls.CA] == nil {
		r.roots[k.tls.CA] = x509.NewCertPool()
		r.roots[k.tls.CA].AppendCertsFromPEM([]byte(k.tls.CA))
	}
	host, _, _ := net.SplitHostPort(p.address)
	p.tls = &tls.Config{
		ServerName:         cmp.Or(k.tls.ServerName, host),
		RootCAs:            r.roots[k.tls.CA],
		MinVersion:         tls.VersionTLS12,
		NextProtos:         []string{"http/1.1"},
		ClientSessionCache: tls.NewLRUClientSessionCache(1),
	}
	return p
}

// Sweep retires the pools that nobody asked for since the last Sweep.
func (r *Registry) Sweep() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for k, pool := range r.pools {
		if !r.named[k] {
			pool.retire()
			delete(r.pools, k)
		}
	}
	r.retireChosen()
	clear(r.named)
	clear(r.roots)
}

// Usage is the state of the connections to one address.
type Usage struct {
	Open, Idle              int
	Connects, ConnectErrors uint64
}

// Usage returns the figures of every address that has been tried.
func (r *Registry) Usage() map[string]Usage {
	r.mu.Lock()
	defer r.mu.Unlock()
	usages := map[string]Usage{}
	for _, pool := range r.pools {
		usage := usages[pool.address]
		usage.Connects += pool.connects.Load()
		usage.ConnectErrors += pool.connectErrors.Load()
		for i := range pool.clients {
			if client := pool.clients[i].Load(); client != nil {
				usage.Open += client.ConnsCount()
				usage.Idle += client.IdleConnsCount()
			}
		}
		if usage != (Usage{}) {
			usages[pool.address] = usage
		}
	}
	return usages
}

// Service is a set of instances that take requests in turn.
type Service struct {
	Pools []*Pool
	// Turn counts the requests. Hand it on to the service's next version.
	Turn *atomic.Uint64
}

// Next returns the index of the pool whose turn it is. There must be one.
func (s *Service) Next() int {
	if len(s.Pools) == 1 {
		return 0
	}
	return int((s.Turn.Add(1) - 1) % uint64(len(s.Pools)))
}
