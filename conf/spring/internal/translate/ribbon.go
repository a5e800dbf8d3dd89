package translate

import (
	"fmt"
	"strings"

	"sluice/conf/spring/internal/report"
)

// maxRetries is the most that the Retry filter takes.
const maxRetries = 100

// ribbon returns one of a service's settings, or else that of all services.
func (t *translator) ribbon(service, name string) key {
	shared := exactly(t.root.At("ribbon."+name), name)
	if service == "" {
		return shared
	}
	return exactly(t.root.At(service+".ribbon."+name), name).Or(shared)
}

// ribbonClients returns the services that have Ribbon settings of their own.
func (t *translator) ribbonClients() (names []string) {
	for _, entry := range t.root.Entries() {
		if entry.At("ribbon").Exists() && entry.Name() != "zuul" && entry.Name() != "spring" {
			names = append(names, entry.Name())
		}
	}
	return names
}

func (t *translator) ribbonServers() {
	t.ribbon("", "eureka.enabled").Accept() // it only says whether a listOfServers counts
	for _, name := range t.ribbonClients() {
		t.ribbonList(name)
	}
}

// ribbonList writes a service's listOfServers, if Ribbon would use it.
func (t *translator) ribbonList(service string) {
	servers := t.ribbon(service, "listOfServers")
	class := t.ribbon(service, "NIWSServerListClassName").Now()
	fromEureka := t.ribbon(service, "eureka.enabled").Bool(true) && t.eureka && !strings.HasSuffix(class, "ConfigurationBasedServerList")
	if !servers.Exists() {
		return
	}
	if fromEureka {
		skip(servers, "with Eureka, Ribbon ignores it too, unless ribbon.eureka.enabled is false or NIWSServerListClassName says otherwise")
		return
	}
	instances, secure := list(servers), t.ribbon(service, "IsSecure").Bool(false)
	for _, item := range servers.Items() {
		address, _ := splitURL(item)
		if now, _ := item.Peek(); secure && !strings.Contains(now, "://") {
			address = "https://" + address
		}
		instances.Children = append(instances.Children, scalar(item, address))
	}
	written := t.service(servers, service)
	if written.Get("instances") == nil {
		t.ribbonOnly = append(t.ribbonOnly, service)
	}
	written.Set("instances", instances)
	translated(servers, "services."+service)
	rule := t.ribbon(service, "NFLoadBalancerRuleClassName")
	switch class := rule.Now(); {
	case strings.HasSuffix(class, "BestAvailableRule"):
		written.Set("balance", scalar(rule, "least_requests"))
	case class != "" && !strings.HasSuffix(class, "RoundRobinRule"):
		rule.Notef(report.Differs, "instances are taken in turn, less those that fail")
	}
}

// serviceTimeout is Ribbon's read timeout or Hystrix's deadline, whichever ends first. Only written ones count.
func (t *translator) serviceTimeout(service string) span {
	read, deadline := millis(t.ribbon(service, "ReadTimeout")), t.hystrixTimeout(service)
	translated(read.from, "the timeout of routes")
	translated(deadline.from, "a bound on the timeout of routes, and on their retries")
	if !read.isSet() || (deadline.Duration > 0 && deadline.Duration < read.Duration) {
		return deadline
	}
	return read
}

// ribbonRetry returns the filter for a service's retries, or nil if there are none.
func (t *translator) ribbonRetry(service string, at key) *spec {
	attempts := (1 + count(t.ribbon(service, "MaxAutoRetries"), 0)) * (1 + count(t.ribbon(service, "MaxAutoRetriesNextServer"), 1))
	if attempts > 1+maxRetries {
		at.Notef(report.Differs, "Ribbon would make %d attempts; there are at most %d", attempts, 1+maxRetries)
	}
	retry := &spec{name: "Retry", at: at}
	retry.add("retries", at, fmt.Sprint(min(attempts-1, maxRetries)))
	if t.ribbon(service, "OkToRetryOnAllOperations").Bool(false) {
		retry.addList("methods", at, strings.Fields("GET HEAD POST PUT PATCH DELETE OPTIONS"))
	}
	retry.add("series", at, "")
	if statuses := values(t.ribbon(service, "retryableStatusCodes")); len(statuses) > 0 {
		retry.addList("statuses", at, statuses)
	}
	if deadline := t.hystrixTimeout(service); deadline.isSet() {
		retry.add("timeout", at, deadline.text)
	}
	if attempts == 1 {
		return nil
	}
	return retry
}
