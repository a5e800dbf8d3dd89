package registry

import (
	"compress/gzip"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

type eurekaStandIn struct {
	shared[string]
	url   string
	calls atomic.Int64
}

func newEureka(t *testing.T, reply string) *eurekaStandIn {
	e := new(eurekaStandIn)
	e.set(reply)
	e.url = standIn(t, func(w http.ResponseWriter, r *http.Request) {
		e.calls.Add(1)
		switch user, password, given := r.BasicAuth(); {
		case given && (user != "admin" || password != "hunter/2"):
			say(w, "401")
		case r.URL.Path != "/eureka/apps" || r.Header.Get("Accept") != "application/json":
			say(w, "<applications/>")
		case e.get() == "hang":
			<-r.Context().Done()
		default:
			say(w, e.get())
		}
	})
	return e
}

// apps makes a reply of words such as SHOP/host.
func apps(words ...string) string {
	for i, word := range words {
		name, host, _ := strings.Cut(word, "/")
		words[i] = fmt.Sprintf(`{"name":%q,"instance":[{"hostName":%q,"status":"UP","port":{"$":80,"@enabled":"true"}}]}`, name, host)
	}
	return `{"applications":{"application":[` + strings.Join(words, ",") + `]}}`
}

func TestEurekaReplies(t *testing.T) {
	t.Parallel()
	e := newEureka(t, `{"applications":{"versions__delta":"1","apps__hashcode":"UP_1_","application":[
	{"name":"SHOP","instance":[
		{"instanceId":"a","hostName":"h1","ipAddr":"10.0.0.5","status":"UP","vipAddress":"shop","port":{"$":8080,"@enabled":"true"},
		 "securePort":{"$":443,"@enabled":"false"},"metadata":{"zone":"z1","weight":"3"}},
		{"hostName":"h2","status":"UP","vipAddress":"shop, Store","port":{"$":8080,"@enabled":"true"},"securePort":{"$":8443,"@enabled":"true"},
		 "metadata":{"@class":"java.util.Collections$EmptyMap"}},
		{"hostName":"h3","status":"OUT_OF_SERVICE","port":{"$":1}}, {"hostName":"h4","status":"STARTING","port":{"$":1}},
		{"hostName":"h5","status":"UP","port":{"$":"none"}}]},
	{"name":"OLD","instance":{"hostName":null,"ipAddr":"::1","status":"UP","port":{"$":"81","@enabled":true},"metadata":null}},
	{"name":"EMPTY","instance":[]}]}}`)
	r := watch(t, "discovery.locator.enabled = true\ndiscovery.eureka = { urls = %q, interval = '5ms' }", e.url)
	r.expect("old [::1]:81", "shop h1:8080*3 map[weight:3 zone:z1] https://h2:8443", "store https://h2:8443")
	if routes := r.Catalog().Routes(r.config); len(routes) != 2 || !strings.Contains(r.log.get(), `h5:0`) {
		t.Errorf("got %+v and the log\n%s", routes, r.log.get())
	}
	e.set(`{"applications":{"application":{"name":"A","instance":{"hostName":"h","status":"UP","port":{"$":1}}}}}`)
	r.configure("discovery.grace = '1ms'\ndiscovery.eureka = { urls = %q, interval = '5ms' }", e.url)
	r.expect("a h:1")
}

func TestBadRepliesKeepTheList(t *testing.T) {
	t.Parallel()
	e := newEureka(t, apps("SHOP/a"))
	r := watch(t, "discovery.eureka = { urls = %q, interval = '5ms', timeout = '500ms' }", strings.Replace(e.url, "//", "//admin:hunter%2F2@", 1))
	r.expect("shop a:80")
	for reply, cause := range map[string]string{
		"403": "403 Forbidden", "302": "redirects are not followed", "<html>": "invalid character '<'", "{}": `no "applications"`,
		apps("X/y")[:40]: "unexpected end", "hang": "no whole reply within 500ms",
	} {
		e.set(reply)
		r.expectError(cause)
		r.expect("shop a:80")
	}
	if state := r.States()[0]; state.Stale == 0 || state.Failures < 6 || strings.Contains(fmt.Sprint(state, r.log.get()), "hunter") {
		t.Errorf("got %+v and the log\n%s", state, r.log.get())
	}
	e.set(apps("SHOP/b"))
	r.expect("shop b:80")

	r.configure("discovery.eureka = { urls = %q, username = 'admin', password = 'wrong' }", e.url)
	r.expectError("401 Unauthorized")
}

func TestAReplyThatNeverEndsIsCutOff(t *testing.T) {
	t.Parallel()
	url := standIn(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		var member strings.Builder
		zip := gzip.NewWriter(&member)
		_, _ = zip.Write(make([]byte, 1<<20))
		_ = zip.Close()
		say(w, strings.Repeat(member.String(), 1000))
	})
	watch(t, "discovery.eureka = { urls = %q, timeout = '1m' }", url).expectError("larger than 128 MB")
}

func TestTheNextServerIsAskedWhenOneFailsOrIsEmpty(t *testing.T) {
	t.Parallel()
	first, second := newEureka(t, "503"), newEureka(t, apps("SHOP/a"))
	r := watch(t, "discovery.eureka = { urls = [%q, %q], interval = '5ms' }", first.url, second.url)
	r.expect("shop a:80")
	r.eventually("more polls", func() bool { return second.calls.Load() > 3 })
	if state := r.States()[0]; first.calls.Load() != 1 || state.Server != second.url+"/eureka" || state.Error != "" {
		t.Errorf("the first was asked %d times; %+v", first.calls.Load(), state)
	}
	first.set(apps("SHOP/a", "NEW/b"))
	second.set(apps())
	r.expect("new b:80", "shop a:80")
}
