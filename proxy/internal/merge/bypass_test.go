package merge

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/discovery"
	"sluice/proxy/internal/definition"
	"sluice/router"
)

// loggedRig is a merger with the built-in filters that follows nothing in the background.
type loggedRig struct {
	*testing.T
	*Merger
	log strings.Builder
}

func startLogged(t *testing.T, folder, text string, sources ...NamedSource) *loggedRig {
	r, path := &loggedRig{T: t}, filepath.Join(folder, "sluice.toml")
	phase, filters := func(*chain.Exchange) error { return nil }, builtin.Filters()
	for name, filter := range map[string]chain.Filter{
		"Undeclared": {Pre: phase}, "AfterOnly": {Post: phase},
		"Harmless": {Pre: phase, Guard: chain.GuardNone}, "Login": {Pre: phase, Guard: chain.GuardCredentials},
	} {
		filters[name] = func(s *chain.Setup) chain.Filter {
			s.Rest("")
			return filter
		}
	}
	config, faults := conf.Parse(path, []byte(text))
	must(t, faults.Err())
	table, faults := router.Compile(config, router.Vocabulary{Predicates: router.Predicates(), Filters: filters})
	must(t, faults.Err())
	var err error
	r.Merger, err = New(path, config, table, sources, slog.New(slog.NewTextHandler(&r.log, nil)))
	must(t, err)
	t.Cleanup(r.Close)
	return r
}

func (r *loggedRig) store(id, document string) {
	d, faults := definition.Read(id, []byte(document))
	must(r.T, faults.Err())
	_, err := r.Put(r.Context(), []*definition.Definition{d}, always)
	must(r.T, err)
}

// publishes reports whether the locator's route to a service is served.
func (r *loggedRig) publishes(service string) bool {
	_, table := r.Current()
	return slices.ContainsFunc(table.Routes, func(route *router.Route) bool {
		return strings.EqualFold(route.Definition.ID, "discovery_"+service)
	})
}

const twoServices = "discovery.locator.enabled = true\nservices.Shop.instances = 'h:1'\nservices.open.instances = 'h:1'\n"

func static(uri, path, filters string) string {
	return fmt.Sprintf("[[routes]]\nid = '%s'\nuri = '%s'\npredicates = ['Path=%[1]s']\nfilters = [%[3]s]\n", path, uri, filters)
}

func TestTheLocatorMakesNoRouteAroundAGuard(t *testing.T) {
	const withheld, named, open, silent = "makes no route to the service", "names the service", "", "silent"
	with := func(filters string) string { return static("lb://SHOP", "/api/**", filters) }
	login := with("'Login'")
	for text, want := range map[string]string{
		login: withheld,
		with("{ name = 'ApiKey', args = { keys = ['k'] } }"): withheld,
		with("'IpFilter=10.0.0.0/8'"):                        withheld,
		with("'Undeclared'"):                                 withheld,
		with("{ name = 'Login', when = ['Method=PUT'] }"):    withheld,
		with("'Harmless', 'AfterOnly', 'StripPrefix=1'"):     open,
		with("'RequestRateLimiter=1'"):                       open,
		login + "enabled = false":                            open,
		"disabled_filters = ['Login']\n" + login:             open,

		"discovery.locator.lower_case = false\n" + login:              withheld,
		"discovery.locator.uri = 'http://{service}.svc'\n" + login:    withheld,
		"discovery.locator.services = ['sh*', 'open']\n" + login:      withheld,
		"discovery.locator.services = ['*', 'SHOP']\n" + login:        named,
		"discovery.locator.ignored_services = ['shop']\n" + login:     silent,
		static("lb://shop", "/shop/**", "'Login'"):                    silent,
		static("lb://shop", "/shop/**", "'Login'") + "order = 1":      withheld,
		static("lb:https://shop", "/shop/admin/**", "'Login'"):        withheld,
		"discovery.locator.filters = ['Login']\n" + login:             open,
		"discovery.locator.filters = ['Login']\n" + with("'Login=a'"): withheld,

		"default_filters = ['Login']\n" + login:                                       open,
		"default_filters = ['Login']\n" + with(""):                                    open,
		"default_filters = ['IpFilter=10.0.0.0/8']\n" + login:                         withheld,
		"default_filters = [{ name = 'Login', when = ['Method=PUT'] }]\n" + login:     withheld,
		"global_filters = [{ name = 'Login', when = ['Path=/api/**'] }]\n" + with(""): withheld,
		"default_filters = [{ name = 'Login', unless = ['Path=/p'] }]\n" + with(""):   open,

		static("forward:/shop/x", "/f", "'Login'"):                                          withheld,
		static("forward:/shopping", "/f", "'Login'"):                                        open,
		static("forward:/api/{id}", "/f/{id}", "'Login'") + with(""):                        withheld,
		static("forward:/g", "/f", "'Login'") + static("forward:/api", "/g", "") + with(""): withheld,
		static("forward:/g", "/f", "'Login'") + static("forward:/f", "/g", "") + with(""):   open,
	} {
		r := startLogged(t, t.TempDir(), twoServices+text)
		if got := r.publishes("shop"); got != (want == open || want == named) || !r.publishes("open") {
			t.Errorf("%s\nshop is published: %t, and open: %t", text, got, r.publishes("open"))
		}
		for _, said := range []string{Bypasses(r.file.config, r.file.table).Error(), r.log.String()} {
			if quiet := want == open || want == silent; quiet != (said == "") || (!quiet && strings.Count(said, want) != 1) {
				t.Errorf("%s\ngot %q, want %q", text, said, want)
			}
		}
	}
}

func TestCheckTakesANamedServiceToBeRegistered(t *testing.T) {
	r := startLogged(t, t.TempDir(), "discovery.locator.enabled = true\n"+static("lb://shop", "/api/**", "'Login'"))
	if got := Bypasses(r.file.config, r.file.table).Error(); !strings.Contains(got, `no route to the service "shop", since route "/api/**" has Login`) {
		t.Errorf("got %q", got)
	}
}

func TestTheLocatorFollowsTheGuardsOfStoredRoutes(t *testing.T) {
	folder := t.TempDir()
	r := startLogged(t, folder, twoServices)
	expect := func(published bool) {
		t.Helper()
		if r.publishes("shop") != published {
			t.Fatalf("shop is published: %t", !published)
		}
		if refused := r.Sources()[2].Refused; published != (len(refused) == 0) {
			t.Fatalf("the locator reports %v", refused)
		}
	}
	const guarded = `{"uri": "lb://shop", "predicates": ["Path=/a"], "filters": ["Login"]}`
	r.store("a", guarded)
	expect(false)
	r.store("b", guarded)
	must(t, r.Delete(t.Context(), "a", always))
	expect(false)
	if got := strings.Count(r.log.String(), "makes no route"); got != 1 {
		t.Errorf("%d lines in %s", got, r.log.String())
	}
	r.store("b", `{"uri": "lb://shop", "predicates": ["Path=/a"]}`)
	expect(true)

	// A guard whose script is missing at the next start must not open the service.
	must(t, r.keeper.store.Update(t.Context(), []string{"b"}, func(map[string]string) (map[string]string, error) {
		return map[string]string{"b": strings.Replace(guarded, "Login", "Script", 1)}, nil
	}))
	r = startLogged(t, folder, twoServices)
	expect(false)
	must(t, r.Delete(t.Context(), "b", always))
	expect(true)
}

func TestTheLocatorFollowsTheGuardsOfAGoSource(t *testing.T) {
	guarded := discovery.Static{{ID: "a", Endpoint: conf.Endpoint{Service: "Shop"}, Filters: conf.Specs("Login")}}
	r := startLogged(t, t.TempDir(), twoServices, NamedSource{"go", guarded})
	r.followSource(t.Context(), r.sources[0])
	if r.publishes("shop") || !r.publishes("open") {
		t.Errorf("shop is published: %t, and open: %t", r.publishes("shop"), r.publishes("open"))
	}
}

func TestAGuardedVIPCountsForItsService(t *testing.T) {
	eureka := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		const app = `{"name": %q, "instance": [{"hostName": "h", "ipAddr": "127.0.0.1", "status": "UP", "vipAddress": %q, "port": {"$": %d, "@enabled": "true"}}]}`
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"applications": {"application": [`+fmt.Sprintf(app, "SHOP", "store", 1)+","+fmt.Sprintf(app, "OPEN", "open", 2)+"]}}")
	}))
	defer eureka.Close()
	text := fmt.Sprintf("discovery.locator.enabled = true\ndiscovery.eureka.urls = ['%s']\n", eureka.URL)
	r := startLogged(t, t.TempDir(), text+static("lb://store", "/api/**", "'Login'"))
	if r.publishes("shop") || !r.publishes("open") {
		t.Errorf("shop is published: %t, and open: %t", r.publishes("shop"), r.publishes("open"))
	}
}
