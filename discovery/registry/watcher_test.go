package registry

import (
	"slices"
	"testing"
	"time"
)

func TestAReloadKeepsWatchesAndLists(t *testing.T) {
	t.Parallel()
	const text = "discovery.start_timeout = '1h'\ndiscovery.eureka = { urls = %q, interval = '1h', timeout = '1h' }\n"
	old, silent, next := newEureka(t, apps("SHOP/a", "PAY/a")), newEureka(t, "hang"), newEureka(t, apps("SHOP/b"))
	r := watch(t, text, old.url)
	if !r.Await(t.Context()) || r.served() != "pay a:80\nshop a:80" {
		t.Fatalf("after the wait it serves %q", r.served())
	}
	r.configure(text+"discovery.grace = '1s'\ndiscovery.locator.enabled = true", old.url)
	if state := r.States()[0]; state.Stale != 0 || state.Instances != 2 {
		t.Errorf("it was restarted: %+v", state)
	}

	r.configure(text, silent.url)
	r.eventually("the new server is asked", func() bool { return silent.calls.Load() == 1 })
	if !r.Await(t.Context()) || r.served() != "pay a:80\nshop a:80" || old.calls.Load() != 1 {
		t.Errorf("it serves %q after %d calls", r.served(), old.calls.Load())
	}
	r.configure(text, next.url)
	r.expect("shop b:80")
	if r.configure(""); r.served() != "" || len(r.States()) != 0 {
		t.Errorf("it still serves %q", r.served())
	}
}

func TestTheWaitForARegistryThatIsDownEnds(t *testing.T) {
	t.Parallel()
	e, started := newEureka(t, "503"), time.Now()
	r := watch(t, "discovery.start_timeout = '50ms'\ndiscovery.eureka = { urls = %q, interval = '1h' }", e.url)
	if r.Await(t.Context()) || time.Since(started) < 50*time.Millisecond {
		t.Error("it did not wait in vain")
	}
	e.set(apps("SHOP/a"))
	r.expect("shop a:80") // long before the next poll
}

func TestWrittenAndDiscoveredServicesMerge(t *testing.T) {
	t.Parallel()
	n := newNacos(t, "v1")
	n.services.set(map[string]string{"Shop": `{"ip":"a","port":80},{"ip":"n","port":80}`})
	r := watch(t, `upstream.balance = "least_requests"
services.Pay.instances = [{ address = "written:1", metadata = { k = "v" } }]
services.shop.max_requests = 7
services.unlisted.max_requests = 7
[discovery]
eureka.urls = %q
nacos.urls = %q
locator = { enabled = true, id_prefix = "x-", order = 3, timeout = "2s" }`, newEureka(t, apps("SHOP/a", "PAY/a", "NEW/a")).url, n.url)
	r.expect("new a:80", "pay written:1 map[k:v]", "shop a:80 n:80", "unlisted")
	c := r.Catalog()
	services := c.Services(r.config)
	if services["shop"].Policy.MaxRequests != 7 || services["new"].Policy.Balance != "least_requests" || len(r.config.Services["shop"].Instances) != 0 {
		t.Errorf("got %+v", services)
	}
	var ids []string
	for _, route := range slices.Concat(c.Routes(r.config), Catalog{}.Routes(r.config), SampleRoutes(r.config)) {
		if ids = append(ids, route.ID); route.Order != 3 || route.Timeout != 2*time.Second || route.Place.Line != 8 {
			t.Errorf("got %+v", route)
		}
	}
	if !slices.Equal(ids, []string{"x-new", "x-pay", "x-shop", "x-pay", "x-sample"}) || !slices.Equal(c.Registries("shop"), []string{"eureka", "nacos"}) {
		t.Errorf("got %q and %q", ids, c.Registries("shop"))
	}
}
