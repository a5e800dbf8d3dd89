package conf

import (
	"cmp"
	"strings"
	"time"
)

// Discovery says where instances come from, and which routes are made for them. A registry that
// is not in use is nil.
type Discovery struct {
	Eureka     *Registry
	Nacos      *Nacos
	Consul     *Consul
	Kubernetes *Kubernetes
	DNS        []DNSService
	Locator    Locator

	// StartTimeout is the longest wait for a registry's first answer.
	StartTimeout time.Duration
	// Grace is how long instances are kept when a registry seems to have forgotten them.
	Grace time.Duration
}

// Nacos selects services in a Nacos registry.
type Nacos struct {
	Registry
	API              string // "auto", "v1" or "v3"
	Namespace, Group string
	Clusters         []string
}

// Consul selects services in a Consul catalog.
type Consul struct {
	Registry
	Datacenter, Namespace, Tag string
	PassingOnly                bool
}

// Kubernetes selects EndpointSlices. What is empty comes from the pod that the gateway runs in.
type Kubernetes struct {
	Registry
	Namespace, LabelSelector, PortName string
}

func (d *Discovery) decode(v value) {
	d.StartTimeout, d.Grace = 5*time.Second, 90*time.Second
	v.table(func(key func(string) value) {
		key("start_timeout").duration(&d.StartTimeout)
		key("grace").duration(&d.Grace)
		d.Eureka = key("eureka").eureka()
		d.Nacos = key("nacos").nacos()
		d.Consul = key("consul").consul()
		d.Kubernetes = key("kubernetes").kubernetes()
		d.DNS = key("dns").dns()
		d.Locator.decode(key("locator"))
	})
}

// mayList reports whether a registry could give instances for a lower-case service name.
func (d *Discovery) mayList(service string) bool {
	for _, entry := range d.DNS {
		if strings.EqualFold(entry.Service, service) {
			return true
		}
	}
	return d.Eureka != nil || d.Nacos != nil || d.Consul != nil || d.Kubernetes != nil
}

func (v value) eureka() (r *Registry) {
	v.table(func(key func(string) value) {
		r = new(Registry)
		r.decode(v, key, usualAddress{port: "8761", path: "/eureka"})
		r.decodeLogin(key)
	})
	return r
}

func (v value) nacos() (n *Nacos) {
	v.table(func(key func(string) value) {
		n = &Nacos{API: "auto"}
		n.decode(v, key, usualAddress{port: "8848", path: "/nacos"})
		n.decodeLogin(key)
		key("api").oneOf(&n.API, "auto", "v1", "v3")
		key("namespace").string(&n.Namespace)
		key("group").string(&n.Group)
		n.Namespace, n.Group = cmp.Or(n.Namespace, "public"), cmp.Or(n.Group, "DEFAULT_GROUP")
		key("clusters").eachWord(func(_ value, cluster string) { n.Clusters = append(n.Clusters, cluster) })
	})
	return n
}

func (v value) consul() (c *Consul) {
	v.table(func(key func(string) value) {
		c = new(Consul)
		c.decode(v, key, usualAddress{port: "8500"})
		c.decodeToken(key)
		key("datacenter").string(&c.Datacenter)
		key("namespace").string(&c.Namespace)
		key("tag").string(&c.Tag)
		key("passing_only").bool(&c.PassingOnly)
	})
	return c
}

func (v value) kubernetes() (k *Kubernetes) {
	v.table(func(key func(string) value) {
		k = new(Kubernetes)
		k.decode(v, key, usualAddress{port: "6443", secure: true, optional: true})
		k.decodeToken(key)
		if namespace := key("namespace"); namespace.string(&k.Namespace) && strings.Trim(k.Namespace, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
			namespace.failf("expected one namespace, in lower-case letters, digits and '-', not %q", k.Namespace)
		}
		key("label_selector").string(&k.LabelSelector)
		key("port_name").string(&k.PortName)
	})
	return k
}

// eachWord visits a list of texts. One text may give several with commas, as the environment must.
func (v value) eachWord(visit func(item value, word string)) {
	for _, item := range v.items() {
		text, _ := item.text("text in quotes")
		for _, word := range splitList(text) {
			if word = strings.TrimSpace(word); word != "" {
				visit(item, word)
			}
		}
	}
}
