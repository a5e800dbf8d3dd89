package registry

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

// nacosStandIn speaks one API, and caps its pages at two names.
type nacosStandIn struct {
	url      string
	services shared[map[string]string] // the hosts of each, or a status
	token    shared[string]            // empty while it asks for none
	query    shared[[]string]          // what calls about instances must hold
	logins   atomic.Int64
}

func newNacos(t *testing.T, api string) *nacosStandIn {
	n := new(nacosStandIn)
	n.url = standIn(t, func(w http.ResponseWriter, r *http.Request) {
		path, spoken := strings.CutPrefix(r.URL.Path, "/nacos/"+api)
		login := map[string]string{"v1": "/auth/users/login", "v3": "/auth/user/login"}[api]
		switch token := n.token.get(); {
		case !spoken:
			say(w, "404")
		case path == login && r.PostFormValue("username") == "nacos" && r.PostFormValue("password") == "hunter&2":
			n.logins.Add(1)
			say(w, fmt.Sprintf(`{"accessToken":%q,"tokenTtl":18000,"globalAdmin":true}`, token))
		case token != "" && r.Header.Get("Authorization") != "Bearer "+token:
			say(w, "403")
		case path == "/ns/service/list" || path == "/admin/ns/service/list":
			say(w, n.page(api, r))
		case !hasQuery(r, n.query.get()...):
			say(w, "400")
		default:
			hosts := n.services.get()[r.FormValue("serviceName")]
			if len(hosts) != 3 {
				hosts = fmt.Sprintf(map[string]string{"/ns/instance/list": `{"hosts":[%s]}`, "/client/ns/instance/list": `{"code":0,"data":[%s]}`}[path], hosts)
			}
			say(w, hosts)
		}
	})
	return n
}

func (n *nacosStandIn) page(api string, r *http.Request) string {
	var items []string
	for _, name := range slices.Sorted(maps.Keys(n.services.get())) {
		if api == "v3" {
			items = append(items, fmt.Sprintf(`{"name":%q,"groupName":%q}`, name, r.FormValue("groupNameParam")))
		} else if name != "foreign" {
			items = append(items, strconv.Quote(name))
		}
	}
	number, _ := strconv.Atoi(r.FormValue("pageNo"))
	page := strings.Join(items[min(2*number-2, len(items)):min(2*number, len(items))], ",")
	if api == "v1" {
		return fmt.Sprintf(`{"count":%d,"doms":[%s]}`, len(items), page)
	}
	page = strings.Replace(page, `"foreign","groupName":"`, `"foreign","groupName":"OTHER_`, 1)
	return fmt.Sprintf(`{"code":0,"message":"success","data":{"totalCount":%d,"pageItems":[%s]}}`, len(items), page)
}

func TestNacos(t *testing.T) {
	for api, clusters := range map[string]string{"v1": "clusters", "v3": "clusterName"} {
		t.Run(api, func(t *testing.T) {
			t.Parallel()
			n := newNacos(t, api)
			services := map[string]string{
				"Shop": `{"ip":"a","port":1,"weight":1.5,"healthy":true,"enabled":true,"metadata":{}},{"ip":"sick","port":1,"weight":1.0,"healthy":false},
					{"ip":"off","port":1,"weight":1.0,"enabled":false},{"ip":"light","port":1,"weight":0.0,"healthy":true}`,
				"shop":    `{"ip":"b","port":2,"weight":0.5,"healthy":true,"metadata":{"secure":"true"}}`,
				"pay":     `{"ip":"p","port":3,"weight":1.0,"healthy":true}`,
				"foreign": `{"ip":"f","port":3}`, "providers:a.B::": `{"ip":"d","port":3}`, "gone": "",
			}
			n.services.set(maps.Clone(services))
			n.token.set("one")
			n.query.set([]string{"namespaceId=dev", "groupName=G", clusters + "=x,y"})
			const text = "[discovery.nacos]\nurls = %q\ninterval = '5ms'\nnamespace = 'dev'\ngroup = 'G'\nclusters = ['x', 'y']\nusername = 'nacos'\npassword = %q\n"
			r := watch(t, text, n.url, "hunter&2")
			r.expect("pay p:3", "shop a:1*3 https://b:2 map[secure:true]")

			n.token.set("two")
			services["pay"], services["shop"] = "500", ""
			n.services.set(services)
			r.expect("pay p:3", "shop a:1")
			r.expectError("service pay")
			if n.logins.Load() != 2 {
				t.Errorf("it logged in %d times", n.logins.Load())
			}

			r.configure(text, n.url, "hunter3")
			r.expectError("login: it answers 403")
			r.configure(text+"api = %q", n.url, "hunter&2", map[string]string{"v1": "v3", "v3": "v1"}[api])
			r.expectError("404")
			if r.expect("pay p:3", "shop a:1"); strings.Contains(r.log.get(), "hunter") {
				t.Error(r.log.get())
			}
		})
	}
}

func TestAServerThatIsNotNacos(t *testing.T) {
	t.Parallel()
	for reply, cause := range map[string]string{"410": "neither the v1 nor the v3 API", "{}": `no "count"`, `{"count":10001}`: "more than 10000 services"} {
		watch(t, "discovery.nacos.urls = %q", standIn(t, func(w http.ResponseWriter, _ *http.Request) { say(w, reply) })).expectError(cause)
	}
	url := standIn(t, func(w http.ResponseWriter, _ *http.Request) { say(w, `{"code":30000,"data":null}`) })
	watch(t, "discovery.nacos = { urls = %q, api = 'v3' }", url).expectError("error code 30000")
}
