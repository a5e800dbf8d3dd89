package registry

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func endpointSlice(name, ports, endpoints string) string {
	service, _, _ := strings.Cut(name, "-")
	return fmt.Sprintf(`{"metadata":{"name":%q,"resourceVersion":"8","labels":{"kubernetes.io/service-name":%q}},"addressType":"IPv4","ports":%s,"endpoints":%s}`,
		name, service, ports, endpoints)
}

// newKubernetes is a stand-in. Each watch tells the version that it starts from, and then sends events until an empty one.
func newKubernetes(t *testing.T, pages *shared[[]string]) (url string, versions, events chan string) {
	versions, events = make(chan string, 100), make(chan string)
	url = standIn(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer hunter2" || r.URL.Path != "/apis/discovery.k8s.io/v1/namespaces/default/endpointslices" || !hasQuery(r, "labelSelector=edge in (a)") {
			say(w, "403")
			return
		}
		if !hasQuery(r, "watch=1") {
			page, next := len(r.FormValue("continue")), ""
			if page+1 < len(pages.get()) {
				next = strings.Repeat("x", page+1)
			}
			say(w, fmt.Sprintf(`{"metadata":{"resourceVersion":"7","continue":%q},"items":[%s]}`, next, pages.get()[page]))
			return
		}
		for versions <- r.FormValue("resourceVersion"); ; w.(http.Flusher).Flush() {
			select {
			case <-r.Context().Done():
				return
			case event := <-events:
				if say(w, event); !strings.HasSuffix(event, "\n") {
					return
				}
			}
		}
	})
	return url, versions, events
}

const kubernetesSettings = "[discovery.kubernetes]\nurls = %q\ntoken = 'hunter2'\nlabel_selector = 'edge in (a)'\nport_name = 'web'"

func TestKubernetesSlices(t *testing.T) {
	t.Parallel()
	const one, port80 = `[{"addresses":["10.0.0.9"]}]`, `[{"name":"","port":80,"protocol":"TCP"}]`
	const leaving = `{"addresses":["10.0.0.4"],"conditions":{"ready":false,"serving":true,"terminating":true}}`
	pages := &shared[[]string]{value: []string{
		endpointSlice("shop-a", `[{"name":"metrics","port":1},{"name":"http","port":8080}]`, `[{"addresses":["10.0.0.1","10.9.9.9"],"conditions":{"ready":true}},
			{"addresses":["10.0.0.2"],"zone":"z1"},{"addresses":["10.0.0.3"],"conditions":{"ready":false}},{"addresses":[]},`+leaving+`]`),
		endpointSlice("shop-b", `[{"name":"http","port":8080}]`, `[{"addresses":["10.0.0.1"]}]`),
		endpointSlice("shop-c", `[{"name":"http","port":1},{"name":"web","port":443,"appProtocol":"https"}]`, `[{"addresses":["fd00::1"]}]`),
		endpointSlice("leaving-a", port80, "["+leaving+"]"),
		endpointSlice("lowest-a", `[{"name":"b","port":91},{"name":"dns","port":53,"protocol":"UDP"},{"name":"any"},{"name":"a","port":90}]`, one),
		endpointSlice("zero-a", "null", "null"),
		endpointSlice("kubernetes", port80, one),
		endpointSlice("-unowned", port80, one),
		strings.Replace(endpointSlice("named-a", port80, one), "IPv4", "FQDN", 1),
	}}
	url, _, _ := newKubernetes(t, pages)
	watch(t, kubernetesSettings, url).expect("leaving 10.0.0.4:80", "lowest 10.0.0.9:90", "shop 10.0.0.1:8080 10.0.0.2:8080 map[zone:z1] https://[fd00::1]:443", "zero")
}

func TestKubernetesWatch(t *testing.T) {
	t.Parallel()
	slice := func(name, host string) string {
		return endpointSlice(name, `[{"port":80}]`, `[{"addresses":["`+host+`"]}]`)
	}
	event := func(kind, object string) string { return `{"type":"` + kind + `","object":` + object + "}\n" }
	pages := &shared[[]string]{value: []string{slice("shop-a", "a")}}
	url, versions, events := newKubernetes(t, pages)
	r := watch(t, kubernetesSettings, url)
	expectWatchFrom := func(want string) {
		t.Helper()
		r.eventually("a watch", func() bool { return len(versions) > 0 })
		if got := <-versions; got != want {
			t.Fatalf("it watches from %q, not %q", got, want)
		}
	}
	expectWatchFrom("7")
	events <- event("ADDED", slice("pay-a", "p")) + event("MODIFIED", slice("shop-a", "b")) + "\n"
	r.expect("pay p:80", "shop b:80")
	events <- event("DELETED", slice("pay-a", "p"))
	r.expect("shop b:80")

	events <- event("BOOKMARK", `{"metadata":{"resourceVersion":"12"}}`)
	events <- ""
	expectWatchFrom("12")

	pages.set([]string{slice("shop-z", "z")})
	events <- event("ERROR", `{"kind":"Status","status":"Failure","reason":"Expired","code":410}`)
	expectWatchFrom("7")
	if r.expect("shop z:80"); r.States()[0].Failures != 0 {
		t.Errorf("got %+v", r.States())
	}

	for i, bad := range []string{"410", `{"type":"DELETED","obj`} {
		events <- bad
		if expectWatchFrom("7"); r.States()[0].Failures != uint64(i) || r.served() != "shop z:80" {
			t.Errorf("%s: it serves %q; %+v", bad, r.served(), r.States())
		}
	}
}
