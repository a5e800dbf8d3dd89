package translate

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"sluice/conf/spring/internal/report"
)

func (t *translator) registries() {
	cloud := t.root.At("spring.cloud")
	eureka, nacos, consul, kubernetes := t.root.At("eureka"), cloud.At("nacos"), cloud.At("consul"), cloud.At("kubernetes.discovery")
	on := cloud.At("discovery.enabled").Bool(true)
	// A registry is in use if the file speaks of it, as its library on the class path would.
	inUse := func(settings key, named bool, switches ...key) bool {
		for _, flag := range switches {
			named = (named || flag.Exists()) && flag.Bool(true)
			if flag.Exists() && !named {
				settings.Accept()
				flag.Notef(report.Translated, "this registry is off")
				return false
			}
		}
		t.registry = t.registry || (named && on)
		return named && on
	}
	zone := eureka.At("client.service-url.defaultZone")
	if inUse(eureka, eureka.Exists() || zone.Exists(), eureka.At("client.enabled"), eureka.At("client.fetch-registry")) {
		t.eurekaClient(eureka.At("client"))
	}
	discovery := nacos.At("discovery")
	if inUse(discovery, discovery.Exists() || discovery.At("server-addr").Or(nacos.At("server-addr")).Exists(), discovery.At("enabled")) {
		t.nacos(nacos, discovery)
	}
	if inUse(consul, consul.Exists() || consul.At("host").Exists(), consul.At("enabled"), consul.At("discovery.enabled")) {
		t.consul(consul)
	}
	if inUse(kubernetes, kubernetes.Exists(), cloud.At("kubernetes.enabled"), kubernetes.At("enabled")) {
		t.set("discovery.kubernetes", kubernetes, table(kubernetes))
		t.copy("discovery.kubernetes.namespace", cloud.At("kubernetes.client.namespace"))
		t.copy("discovery.kubernetes.port_name", kubernetes.At("primary-port-name"))
	}
	if on && !t.registry && t.zuul && !t.root.At("zuul").Exists() && !eureka.Exists() && !cloud.At("discovery.client.simple").Exists() {
		t.registry = true
		t.eurekaClient(eureka.At("client"))
	}
}

func (t *translator) eurekaClient(client key) {
	t.eureka = true
	urls := client.At("service-url")
	zone := urls.At("defaultZone")
	if zone.Name() != "defaultZone" && !strings.Contains(zone.Place().File, "$") {
		skip(zone, "Eureka's client knows this key only as defaultZone, so Spring ignores it too")
		zone = zone.With("")
	}
	region := cmp.Or(client.At("region").Now(), "us-east-1")
	for _, name := range slices.Backward(values(client.At("availability-zones.[" + region + "]"))) {
		if own := urls.At("[" + name + "]"); own.Exists() {
			zone = own
		}
	}
	addresses := []string{textOr(zone, "http://localhost:8761/eureka/")}
	if zone.IsList() {
		addresses = values(zone)
	}
	t.set("discovery.eureka.urls", zone, texts(zone, addresses...))
	t.setTime("discovery.eureka.interval", duration(client.At("registry-fetch-interval-seconds"), time.Second))
	if !client.At("tls.enabled").Bool(false) {
		client.At("tls").Accept()
	}
}

func (t *translator) nacos(shared, own key) {
	setting := func(name string) key { return own.At(name).Or(shared.At(name)) }
	address := setting("server-addr")
	t.set("discovery.nacos.urls", address, texts(address, textOr(address, "127.0.0.1:8848")))
	t.copy("discovery.nacos.namespace", own.At("namespace"))
	t.copy("discovery.nacos.group", own.At("group"))
	t.copy("discovery.nacos.username", setting("username"))
	t.copy("discovery.nacos.password", setting("password"))
	skip(own.At("cluster-name"), "Spring at most prefers this cluster; [discovery.nacos] clusters would take no other")
}

func (t *translator) consul(consul key) {
	host, discovery := consul.At("host"), consul.At("discovery")
	address := textOr(host, "localhost")
	if now, _ := host.Peek(); !strings.Contains(now, "://") {
		address = textOr(consul.At("scheme"), "http") + "://" + address
	}
	t.set("discovery.consul.urls", host.Or(consul), texts(host, address+":"+textOr(consul.At("port"), "8500")))
	t.copy("discovery.consul.token", discovery.At("acl-token").Or(consul.At("token")))
	t.copy("discovery.consul.tag", discovery.At("default-query-tag"))
	if passing := discovery.At("query-passing"); passing.Bool(false) {
		t.set("discovery.consul.passing_only", passing, scalar(passing, true))
	}
}

// simpleInstances reads the services of Spring's simple discovery client.
func (t *translator) simpleInstances() {
	names, services := t.root.At("spring.cloud.discovery.client.simple.instances").Leaves()
	for i, service := range services {
		instances := list(service)
		for _, item := range service.Items() {
			instances.Children = append(instances.Children, simpleInstance(item))
		}
		t.listed = append(t.listed, names[i])
		t.service(service, names[i]).Set("instances", instances)
		translated(service, "services."+names[i])
	}
}

func simpleInstance(item key) *node {
	address, set := item.At("uri").Text()
	if !set {
		if address = textOr(item.At("host"), "") + ":" + textOr(item.At("port"), "80"); item.At("secure").Bool(false) {
			address = "https://" + address
		}
	}
	item.At("instance-id").Accept()
	item.At("service-id").Accept()
	origin, _ := splitURL(item.At("uri").With(address))
	names, entries := item.At("metadata").Leaves()
	if len(names) == 0 {
		return scalar(item, origin)
	}
	instance := table(item)
	instance.Set("address", scalar(item, origin))
	metadata := instance.Set("metadata", table(item))
	for i, entry := range entries {
		metadata.Set(names[i], scalar(entry, strings.Join(wholeOrItems(entry), ",")))
	}
	return instance
}

// service returns the table for a service, in whichever letter case it was first named.
func (t *translator) service(from key, name string) *node {
	for _, written := range t.section(from, "services").Children {
		if strings.EqualFold(written.Key, name) {
			return written
		}
	}
	return t.section(from, "services", name)
}

func (t *translator) isListed(service string) bool {
	return slices.ContainsFunc(t.listed, func(name string) bool { return strings.EqualFold(name, service) })
}

// splitURL cuts an address into its origin and the rest. A placeholder stays one unless the cut goes through it.
func splitURL(k key) (origin, rest string) {
	text, _ := k.Text()
	text = strings.TrimSpace(text)
	now, known := k.Peek()
	origin, rest = cutOrigin(text)
	if _, restNow := cutOrigin(now); known && strings.Contains(origin, "${") {
		if written, _ := k.With(rest).Peek(); strings.TrimLeft(written, "/") != strings.TrimLeft(restNow, "/") {
			return cutOrigin(k.Now())
		}
	}
	return origin, rest
}

func cutOrigin(text string) (origin, rest string) {
	depth := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case strings.HasPrefix(text[i:], "://"):
			i += 2
		case c == '{':
			depth++
		case c == '}':
			depth--
		case depth == 0 && (c == '/' || c == '?' || c == '#'):
			return text[:i], text[i:]
		}
	}
	return text, ""
}
