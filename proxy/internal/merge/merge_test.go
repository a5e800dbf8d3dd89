package merge

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/discovery"
	"sluice/proxy/internal/definition"
	"sluice/router"
)

// rig is a merger whose time is fake. Its filter Count counts how often it is compiled.
type rig struct {
	*testing.T
	*Merger
	path     string
	compiled atomic.Int64
	served   atomic.Pointer[router.Table]
	swaps    atomic.Int64
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, folder, text string, sources ...NamedSource) *rig {
	r := &rig{T: t, path: filepath.Join(folder, "sluice.toml")}
	config, table := r.compile(text)
	var err error
	r.Merger, err = New(r.path, config, table, sources, slog.New(slog.DiscardHandler))
	must(t, err)
	_, table = r.Current()
	r.served.Store(table)
	r.Start(func(_ *conf.Config, table *router.Table) {
		r.served.Store(table)
		r.swaps.Add(1)
	})
	t.Cleanup(r.Close)
	return r
}

func (r *rig) compile(text string, moreFilters ...string) (*conf.Config, *router.Table) {
	count := func(*chain.Setup) chain.Filter {
		r.compiled.Add(1)
		return chain.Filter{Order: new(1)}
	}
	filters := map[string]chain.Factory{"Count": count, "StripPrefix": func(s *chain.Setup) chain.Filter {
		s.Lookup("parts")
		return count(s)
	}, "Panic": func(*chain.Setup) chain.Filter { panic("on purpose") }}
	for _, name := range moreFilters {
		filters[name] = count
	}
	config, faults := conf.Parse(r.path, []byte(text))
	must(r.T, faults.Err())
	table, faults := router.Compile(config, router.Vocabulary{Predicates: router.Predicates(), Filters: filters})
	must(r.T, faults.Err())
	return config, table
}

func always([]string) bool { return true }

// put stores a route with more fields than its uri, if they start with a comma.
func (r *rig) put(id, fields string) error {
	d, faults := definition.Read(id, []byte(`{"uri": "no://op"`+fields+`}`))
	must(r.T, faults.Err())
	_, err := r.Put(r.Context(), []*definition.Definition{d}, always)
	return err
}

// plant writes a document behind the merger's back.
func (r *rig) plant(id, document string) {
	must(r.T, r.keeper.store.Update(r.Context(), []string{id}, func(map[string]string) (map[string]string, error) {
		return map[string]string{id: document}, nil
	}))
	must(r.T, r.Refresh(r.Context()))
}

func (r *rig) expect(want string) {
	r.Helper()
	var ids []string
	for _, route := range r.served.Load().Routes {
		ids = append(ids, route.Definition.ID)
	}
	if got := strings.Join(ids, " "); got != want {
		r.Fatalf(" got %s\nwant %s", got, want)
	}
}

func (r *rig) expectRefused(source int, want string) {
	r.Helper()
	if got := fmt.Sprint(r.Sources()[source].Refused); !strings.HasPrefix(got, want) {
		r.Fatalf(" got %s\nwant %s", got, want)
	}
}

func settle() {
	time.Sleep(time.Second)
	synctest.Wait()
}

func written(id, more string) string {
	return fmt.Sprintf("[[routes]]\nid = '%s'\nuri = 'no://op'\n%s\n", id, more)
}

func route(id string, order int, filters ...string) conf.Route {
	return conf.Route{ID: id, Order: order, Endpoint: conf.Endpoint{Kind: conf.NoOp}, Predicates: conf.Specs("Path=/" + id), Filters: conf.Specs(filters...)}
}

// feed publishes what it is sent, and fails on nil.
type feed chan []conf.Route

func (f feed) Watch(ctx context.Context, publish func([]conf.Route)) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case routes := <-f:
			if routes == nil {
				return errors.New("http://u:pass@registry is down")
			}
			publish(routes)
		}
	}
}

const (
	located = "discovery.locator = { enabled = true, id_prefix = '' }\nservices.shop.instances = ['127.0.0.1:1']\n"
	aPath   = `, "predicates": ["Path=/a"]`
)

func TestTheOrderOfTheSources(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		file := located + written("f1", "predicates = ['Path=/a']") + written("f-all", "predicates = ['Path=/**,false']") +
			written("f2", "predicates = ['Path=/a']") + written("f-late", "order = 1\npredicates = ['Path=/a']")
		sources := []NamedSource{{"one", discovery.Static{route("g1", 0), route("g-early", -1)}}, {"two", discovery.Static{route("g2", 0)}}}
		r := start(t, folder, file, sources...)
		must(t, errors.Join(r.put("s-all", ""), r.put("z", aPath), r.put("a", aPath), r.put("s-late", aPath+`, "order": 1`), r.put("off", `, "enabled": false`)))
		must(t, r.put("z", aPath+`, "filters": ["Count"]`)) // it keeps its place
		settle()
		const want = "g-early f1 z a g1 g2 shop f-all f2 s-all f-late s-late"
		r.expect(want)

		restarted := start(t, folder, file, sources...)
		settle()
		restarted.expect(want)

		must(t, errors.Join(r.put("shop", aPath+`, "order": -2`), r.put("g2", aPath+`, "order": 2`), r.put("z", aPath+`, "order": 1`)))
		r.expect("shop g-early f1 a g1 f-all f2 s-all f-late z s-late g2")
		r.expectRefused(3, "[{g2  its id is taken false}]")
		must(t, errors.Join(r.Delete(t.Context(), "shop", always), r.Delete(t.Context(), "g2", always), r.put("z", aPath)))
		r.expect(want)
		r.expectRefused(3, "[]")
	})
}

func TestOnlyWhatChangedIsCompiled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := make(feed)
		r := start(t, t.TempDir(), located+written("file", "filters = ['Count']"), NamedSource{"feed", source})
		compiles := func(want int64, change func()) {
			t.Helper()
			before := r.compiled.Load()
			change()
			if settle(); r.compiled.Load()-before != want {
				t.Fatalf("%d filters were compiled, want %d", r.compiled.Load()-before, want)
			}
		}
		compiles(1, func() { must(t, r.put("a", aPath+`, "filters": ["Count"]`)) })
		kept := r.served.Load().Routes[0].Chain
		compiles(1, func() { must(t, r.put("b", `, "order": -1, "filters": ["Count"]`)) })
		compiles(2, func() { source <- []conf.Route{route("x", 0, "Count"), route("y", 0, "Count")} })
		compiles(1, func() { source <- []conf.Route{route("y", 0, "Count"), route("z", 0, "Count")} })
		compiles(0, func() { must(t, r.Delete(t.Context(), "b", always)) })
		table := r.served.Load()
		compiles(0, func() { must(t, r.Refresh(t.Context())) })
		compiles(0, func() { r.Compiling(r.readCatalog); r.flush() }) // as for a change of instances
		must(t, r.put("a", aPath+`, "filters": ["Count"]`))
		if r.expect("a y z shop file"); r.served.Load() != table || table.Routes[0].Chain != kept {
			t.Error("the table or a route's filters were made anew without a change")
		}
	})
}

func TestABurstMakesFewTables(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := make(feed)
		r := start(t, t.TempDir(), "", NamedSource{"feed", source})
		for i := range 200 {
			source <- []conf.Route{route(fmt.Sprint("v", i), 0)}
			time.Sleep(time.Millisecond)
		}
		settle()
		if r.expect("v199"); r.swaps.Load() > 6 {
			t.Errorf("200 changes in 200 ms made %d tables", r.swaps.Load())
		}
	})
}

func TestASourcesBadRouteIsRefusedAloneAndItsFailureKeepsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := make(feed)
		r := start(t, t.TempDir(), "", NamedSource{"store", source})
		source <- []conf.Route{route("a", 0), route("b", 0, "Panic"), route("", 0), {ID: "c"}, route("a", 0), route("d", 0)}
		source <- nil
		settle()
		r.expect("a d")
		var metrics strings.Builder
		r.WriteMetrics(&metrics)
		for _, line := range []string{`up{source="store (2)"} 0`, `stale_seconds{source="store (2)"} 1`, `refused_routes{source="store (2)"} 4`, `up{source="store"} 1`} {
			if !strings.Contains(metrics.String(), "sluice_source_"+line+"\n") {
				t.Errorf("no %s in\n%s", line, &metrics)
			}
		}
		if got := r.Sources()[2].Error; got != "http://u:******@registry is down" {
			t.Errorf("got %s", got)
		}
		source <- []conf.Route{route("d", 0)}
		settle()
		if r.expect("d"); !r.Sources()[2].Up {
			t.Error("the source is still down")
		}
	})
}

func TestAStoredRouteFollowsTheFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, t.TempDir(), "")
		must(t, errors.Join(r.put("a", aPath), r.put("b", aPath)))
		r.plant("a", `{"uri": "no://op", "order": 1, "filters": ["Script"]}`)
		r.plant("c", `not JSON`)
		r.expect("a b")
		r.expectRefused(1, `[{a filters[0] unknown filter "Script"`)

		r.SetFile(r.compile("", "Script"))
		r.expect("b a")
		r.expectRefused(1, `[{c  bad JSON`)

		r.SetFile(r.compile(written("b", "order = 5")))
		r.expect("b")
		if refused := r.Sources()[1].Refused; len(refused) != 3 || refused[0].Serving || refused[1].Field != "id" {
			t.Errorf("got %v", refused)
		}

		r.SetFile(r.compile("", "Script"))
		must(t, r.Delete(t.Context(), "c", always))
		r.expect("b a")
		r.expectRefused(1, "[]")
	})
}

func TestTwoProcessesUseTheEmbeddedStoreInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		old := start(t, folder, "")
		must(t, old.put("a", ""))
		must(t, old.PauseWrites())
		if err := old.put("x", ""); !errors.Is(err, errPaused) {
			t.Fatalf("got %v", err)
		}
		next := start(t, folder, "")
		next.expect("a")
		time.Sleep(time.Millisecond)
		must(t, next.put("b", ""))
		old.ResumeWrites()
		old.expect("a b")

		time.Sleep(time.Millisecond)
		must(t, old.put("c", ""))
		time.Sleep(time.Millisecond)
		must(t, next.put("d", "")) // before it has seen c, which it must not take for seen
		settle()
		old.expect("a b c d")
		next.expect("a b c d")
	})
}

func TestOfflineAddsTheLocatorsRoutes(t *testing.T) {
	r := &rig{T: t}
	r.served.Store(Offline(r.compile(located + written("all", ""))))
	r.expect("shop all")
}

func TestAStoredRouteIsPlacedInTheStoreAndItsFaultsInItsFields(t *testing.T) {
	r := start(t, t.TempDir(), "")
	must(t, r.put("a", ""))
	if got := r.served.Load().Routes[0].Definition.Place.String(); got != "store" {
		t.Errorf("got %q", got)
	}
	r.plant("b", `{"uri": "forward:/{missing}"}`)
	r.expectRefused(1, "[{b uri ")
}
