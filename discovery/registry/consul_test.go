package registry

import (
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

// consulStandIn answers blocking queries. Any change wakes them all, as Consul may.
type consulStandIn struct {
	url     string
	state   shared[consulState]
	blocked atomic.Int64
}

type consulState struct {
	index    int
	services map[string]string // the nodes of each, or a status
	replaced chan struct{}
}

func (c *consulStandIn) set(index int, services map[string]string) {
	old := c.state.get()
	if c.state.set(consulState{index, maps.Clone(services), make(chan struct{})}); old.replaced != nil {
		close(old.replaced)
	}
}

func newConsul(t *testing.T, services map[string]string, query ...string) *consulStandIn {
	c := new(consulStandIn)
	c.set(100, services)
	c.url = standIn(t, func(w http.ResponseWriter, r *http.Request) {
		state := c.state.get()
		if index, _ := strconv.Atoi(r.FormValue("index")); index >= max(state.index, 1) {
			c.blocked.Add(1)
			select {
			case <-state.replaced:
			case <-r.Context().Done():
			}
			c.blocked.Add(-1)
			state = c.state.get()
		}
		w.Header().Set("X-Consul-Index", strconv.Itoa(state.index))
		w.Header().Set("X-Consul-Results-Filtered-By-ACLs", "true")
		name, isHealth := strings.CutPrefix(r.URL.Path, "/v1/health/service/")
		switch nodes := state.services[name]; {
		case r.Header.Get("X-Consul-Token") != "hunter2" || state.services == nil:
			say(w, "403")
		case r.URL.Path == "/v1/catalog/services":
			names := `{"consul":[]`
			for name := range state.services {
				names += fmt.Sprintf(`,%q:[%q]`, name, map[bool]string{true: "other", false: "Edge"}[name == "untagged"])
			}
			say(w, names+"}")
		case !isHealth || !hasQuery(r, query...):
			say(w, "400")
		case len(nodes) == 3:
			say(w, nodes)
		default:
			say(w, "["+nodes+"]")
		}
	})
	return c
}

func consulNode(host, status, more string) string {
	return fmt.Sprintf(`{"Node":{"Address":%q},"Service":{"Port":80%s},"Checks":[{"Status":"passing"},{"Status":%q}]}`, host, more, status)
}

func TestConsul(t *testing.T) {
	t.Parallel()
	const weights = `,"Weights":{"Passing":10,"Warning":2}`
	services := map[string]string{
		"Shop": strings.Join([]string{
			consulNode("a", "passing", `,"Address":"","Meta":null`+weights), consulNode("b", "warning", weights), consulNode("c", "critical", weights),
			consulNode("node", "passing", `,"Address":"d","Meta":{"secure":"true"}`),
		}, ","),
		"shop-sidecar-proxy": consulNode("s", "passing", `,"Kind":"connect-proxy"`), "untagged": consulNode("u", "passing", ""), "../x": "",
	}
	c := newConsul(t, services, "dc=east", "ns=team", "tag=edge")
	const text = "[discovery.consul]\nurls = %q\ninterval = '1h'\ntoken = 'hunter2'\ndatacenter = 'east'\nnamespace = 'team'\ntag = 'edge'\n"
	r := watch(t, text, c.url)
	r.expect("shop a:80*10 b:80*2 https://d:80 map[secure:true]")
	r.configure(text+"passing_only = true", c.url)
	r.expect("shop a:80*10 https://d:80 map[secure:true]")

	services["pay"], services["Shop"] = consulNode("p", "passing", ""), consulNode("e", "passing", "")
	c.set(101, services)
	r.expect("pay p:80", "shop e:80")

	// After the index has fallen, a query with the old one would block past this change.
	r.eventually("all block", func() bool { return c.blocked.Load() == 4 })
	services["pay"] = consulNode("q", "passing", "")
	c.set(5, services)
	r.expect("pay q:80", "shop e:80")
	services["pay"], services["Shop"] = "500", consulNode("f", "passing", "")
	c.set(6, services)
	r.expect("pay q:80", "shop f:80")
	r.expectError("service pay")

	c.set(7, nil)
	r.expectError("/v1/catalog/services: it answers 403")
	c.set(8, map[string]string{"new": consulNode("n", "passing", "")})
	r.expect("new n:80", "pay q:80", "shop f:80")
	if log := r.log.get(); strings.Count(log, "ACLs hide") != 1 || !strings.Contains(log, "../x") || strings.Contains(log, "hunter2") {
		t.Error(log)
	}
}

func TestConsulServicesPastTheConnectionLimitArePolled(t *testing.T) {
	t.Parallel()
	services := map[string]string{}
	for i := range 100 {
		services[fmt.Sprint("s", i)] = consulNode("old", "passing", "")
	}
	c := newConsul(t, services)
	r := watch(t, "discovery.consul = { urls = %q, token = 'hunter2', interval = '100ms' }", c.url)
	r.eventually("80 services and the names are watched", func() bool { return c.blocked.Load() == 81 && r.States()[0].Services == 100 })
	for name := range services {
		services[name] = consulNode("new", "passing", "")
	}
	c.set(101, services)
	r.eventually("all have changed", func() bool { return strings.Count(r.served(), "new:80") == 100 && c.blocked.Load() == 81 })
	r.Close()
	r.eventually("the watches end", func() bool { return c.blocked.Load() == 0 })
}
