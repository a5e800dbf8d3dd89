//go:build linux

package e2e

import (
	"cmp"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"sluice/proxy/internal/merge"
)

// managed is a whole file without routes. More lines go into [store].
func managed(store ...string) string {
	return "server.listen = '127.0.0.1:0'\nadmin.listen = '127.0.0.1:0'\n[store]\n" + strings.Join(store, "\n") + "\n"
}

// manage sends "METHOD path" to the management API, and returns "status body" and the ETag, or the error.
func (p *process) manage(line, body string, headers ...string) (reply, etag string) {
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequest(method, p.admin+"/actuator/gateway"+path, strings.NewReader(body))
	if err != nil {
		return err.Error(), ""
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Close = true
	got, err := (&http.Client{Timeout: patience}).Do(request)
	if err != nil {
		return err.Error(), ""
	}
	defer got.Body.Close()
	text, _ := io.ReadAll(got.Body)
	return fmt.Sprint(got.StatusCode, " ", string(text)), got.Header.Get("ETag")
}

func (p *process) expectManaged(want, line, body string, headers ...string) (etag string) {
	p.Helper()
	got, etag := p.manage(line, body, headers...)
	if !strings.HasPrefix(got, want) {
		p.Fatalf("%s: got %.300q, want %q", line, got, want)
	}
	return etag
}

func (p *process) awaitServed(want, path string) {
	p.Helper()
	eventually(p.T, path+" gives "+want, func() bool { return strings.HasPrefix(fetch(p.url+path), want) })
}

func (p *process) sourceState(index int) merge.SourceState {
	p.Helper()
	var states []merge.SourceState
	reply, _ := p.manage("GET /sources", "")
	must(p.T, json.Unmarshal([]byte(strings.TrimPrefix(reply, "200 ")), &states))
	return states[index]
}

func (p *process) killAndWait() {
	must(p.T, p.cmd.Process.Kill())
	<-p.exited
}

// answering is a route that answers /id with a text.
func answering(id, text string) string {
	return fmt.Sprintf(`{"id": %q, "uri": "no://op", "predicates": ["Path=/%[1]s"], "filters": ["Respond=200,%s"]}`, id, text)
}

func arrayOf(routes ...string) string { return "[" + strings.Join(routes, ",") + "]" }

// storeSuite is what every store must do. NewConfig gives a file for an empty store.
func storeSuite(t *testing.T, newConfig func(*testing.T) string) {
	for name, test := range map[string]func(t *testing.T, path string){
		"a write is live, and comes back as it was": storeKeepsWhatItIsGiven,
		"a bulk write is all or nothing":            storeWritesInBulk,
		"no update is lost between two gateways":    storeLosesNoUpdate,
		"what was acknowledged survives kill -9":    storeSurvivesAKill,
	} {
		t.Run(name, func(t *testing.T) { test(t, newConfig(t)) })
	}
}

func TestTheEmbeddedStore(t *testing.T) {
	t.Parallel()
	storeSuite(t, func(t *testing.T) string { return saveConfig(t, managed()) })
}

func storeKeepsWhatItIsGiven(t *testing.T, path string) {
	p, etags := run(t, path), map[string]string{}
	ids := []string{"z", "0123456789abcdef01234567", "0123456789ABCDEF01234567", "$a.b", "é"}
	for _, id := range ids {
		etags[id] = p.expectManaged("201", "POST /routes/"+id, `{"uri": "no://op", "predicates": ["Path=/a"],
			"metadata": {"a.b": [1, 2.5, 1e3, 9007199254740993, null, {"c": true}], "": "<$x>"},
			"filters": [{"name": "RequestRateLimiter", "args": {"redis-rate-limiter.replenishRate": 1000, "redis-rate-limiter.burstCapacity": 1000}},
				{"name": "Respond", "args": {"_genkey_1": 200, "_genkey_0": "first is `+id+`"}, "when": ["Method=GET"]}]}`)
		expectFetch(t, "200 first is z", p.url+"/a")
	}
	before, _ := p.manage("GET /routedefinitions", "")
	p.killAndWait()
	p = run(t, path)
	expectFetch(t, "200 first is z", p.url+"/a")
	p.expectManaged(before, "GET /routedefinitions", "")
	for _, id := range ids {
		expectFetch(t, "200 first is "+id, p.url+"/a")
		p.expectManaged("412", "DELETE /routes/"+id, "", "If-Match", `"stale"`)
		p.expectManaged("200", "DELETE /routes/"+id, "", "If-Match", etags[id])
		p.expectManaged("404", "DELETE /routes/"+id, "")
	}
	expectFetch(t, "404", p.url+"/a")
}

func storeWritesInBulk(t *testing.T, path string) {
	p := run(t, path)
	old := p.expectManaged("201", "POST /routes/r0", answering("r0", "old"))
	var routes []string
	for i := range 1100 { // more than a page
		routes = append(routes, answering(fmt.Sprint("r", i), "new"))
	}
	p.expectManaged("400", "POST /routes", arrayOf(routes[0], routes[1], `{"id": "bad", "uri": "no://op", "filters": ["StripPrefix=x"]}`))
	p.expectManaged("412", "POST /routes", arrayOf(routes[:2]...), "If-Match", `"stale"`)
	p.expectManaged("200", "POST /refresh", "")
	expectFetch(t, "200 old", p.url+"/r0")
	expectFetch(t, "404", p.url+"/r1")
	p.expectManaged("200", "POST /routes", arrayOf(routes...), "If-Match", old)
	for _, gateway := range []*process{p, run(t, path)} {
		expectFetch(t, "200 new", gateway.url+"/r0")
		expectFetch(t, "200 new", gateway.url+"/r1099")
	}
}

// storeLosesNoUpdate has writers on two gateways count up in one route. Some write a second route
// with it, which must be there if and only if the write was acknowledged.
func storeLosesNoUpdate(t *testing.T, path string) {
	const writers, steps = 4, 6
	gateways := []*process{run(t, path), run(t, path)}
	counter := func(count int) string { return answering("counter", strconv.Itoa(count)) }
	gateways[0].expectManaged("201", "POST /routes/counter", counter(0), "If-None-Match", "*")
	gateways[1].expectManaged("412", "POST /routes/counter", counter(0), "If-None-Match", "*")
	var all sync.WaitGroup
	for writer := range writers {
		all.Go(func() {
			p := gateways[writer%2]
			for done, try := 0, 0; done < steps; try++ {
				p.manage("POST /refresh", "")
				read, etag := p.manage("GET /routes/counter", "")
				_, read, _ = strings.Cut(read, "Respond 200, ")
				read, _, _ = strings.Cut(read, "]")
				count, _ := strconv.Atoi(read)
				routes := []string{counter(count + 1)}
				if writer >= 2 {
					routes = append(routes, answering(fmt.Sprint("by-", writer, "-", try), "x"))
				}
				if got, _ := p.manage("POST /routes", arrayOf(routes...), "If-Match", etag); got == "200 " {
					done++
				} else if !strings.HasPrefix(got, "412") || try > 1000 {
					t.Errorf("got %s", got)
					return
				}
			}
		})
	}
	all.Wait()
	for _, p := range gateways {
		p.awaitServed(fmt.Sprint("200 ", writers*steps), "/counter")
		p.expectMetric(fmt.Sprint("sluice_routes ", 1+2*steps))
	}
}

func storeSurvivesAKill(t *testing.T, path string) {
	var acknowledged sync.Map
	var count atomic.Int64
	for round := range 3 {
		p := run(t, path)
		var writers sync.WaitGroup
		for writer := range 3 {
			writers.Go(func() {
				for i := range 1000 {
					id := fmt.Sprint("r", round, "-", writer, "-", i)
					if got, _ := p.manage("POST /routes/"+id, answering(id, id)); got != "201 " {
						return
					}
					acknowledged.Store(id, true)
					count.Add(1)
				}
			})
		}
		enough := count.Load() + 10
		eventually(t, "some writes are acknowledged", func() bool { return count.Load() >= enough })
		p.killAndWait()
		writers.Wait()
	}
	p := run(t, path)
	for id := range acknowledged.Range {
		expectFetch(t, fmt.Sprint("200 ", id), fmt.Sprint(p.url, "/", id))
	}
}

func TestAStoreOfFormat1IsServedAndOneThatCannotBeReadStopsTheStart(t *testing.T) {
	t.Parallel()
	unpacked, err := gzip.NewReader(strings.NewReader(page(t, "discovery/store/internal/embedded/testdata/format1.db.gz")))
	must(t, err)
	data, err := io.ReadAll(unpacked)
	must(t, err)
	path := saveConfig(t, managed("path = 'kept.db'"))
	store := save(t, filepath.Join(filepath.Dir(path), "kept.db"), string(data))
	p := run(t, path)
	expectFetch(t, "200 from format 1", p.url+"/hello")

	must(t, os.Rename(save(t, store+".new", "something else"), store))
	p.expectMetric(`sluice_source_up{source="store"} 0`)
	expectFetch(t, "200 from format 1", p.url+"/hello")
	p.expectManaged("503", "DELETE /routes/hello", "")
	if refused := launch(t, binary, "run", "-c", path); refused.exitCode() != 1 || !strings.Contains(refused.printed(), "kept.db: the file is damaged, or is not a route store") {
		t.Errorf("got %s", refused.printed())
	}
}

func TestTheFilesLastFaultIsShown(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, managed())
	p := run(t, path)
	p.expectManaged("201", "POST /routes/a", answering("a", "stored"))
	must(t, os.Rename(save(t, path+".new", "default_filters = ['SetRequestHeader=Cookie,a,hunter2']\n"+managed()), path))
	p.expectMetric(`sluice_source_up{source="file"} 0`)
	if got := p.sourceState(0).Error; !strings.Contains(got, `sluice.toml:1: SetRequestHeader: surplus argument "******"`) {
		t.Errorf("got %s", got)
	}
	must(t, os.Rename(save(t, path+".new", "ignored_paths = ['/a']\n"+managed("path = 'other.db'")), path))
	p.awaitOutput(`needs a restart.*key=store`)
	expectFetch(t, "404", p.url+"/a")
	if file, store := p.sourceState(0), p.sourceState(1); !file.Up || file.Error != "" || store.Routes != 1 {
		t.Errorf("got %+v and %+v", file, store)
	}
}

func TestWritesFailNoRequestKeepTheFiguresAndEndUnusedPools(t *testing.T) {
	t.Parallel()
	p, steady, passing := run(t, saveConfig(t, managed())), saying(t, "steady"), saying(t, "passing")
	to := func(id, uri string, order int) string {
		return fmt.Sprintf(`{"id": %q, "uri": %q, "order": %d, "predicates": ["Path=/%[1]s"]}`, id, uri, order)
	}
	p.expectManaged("200", "POST /routes", arrayOf(to("steady", steady, 0), to("a", passing, 1), to("b", passing, 2)))
	var requests int
	var failure string
	var stop atomic.Bool
	var client sync.WaitGroup
	client.Go(func() {
		for ; requests < 10 || (!stop.Load() && requests < 100_000); requests++ {
			if got := fetch(p.url + "/steady"); got != "200 steady" {
				failure = cmp.Or(failure, got)
			}
		}
	})
	for i := range 20 {
		p.expectManaged("201", "POST /routes/steady", to("steady", steady, i%5-2))
		p.expectManaged("201", "POST /routes/c", to("c", []string{steady, passing}[i%2], -i%3))
		expectFetch(t, []string{"200 steady", "200 passing"}[i%2], p.url+"/c")
		p.expectManaged("200", "DELETE /routes/c", "")
	}
	stop.Store(true)
	if client.Wait(); failure != "" {
		t.Fatal(failure)
	}
	p.expectMetric(fmt.Sprint(`sluice_requests_total{route="steady",status="200"} `, requests))

	shows := func(text string) bool { return strings.Contains(fetch(p.admin+"/metrics"), text) }
	pool := `upstream="` + strings.TrimPrefix(passing, "http://") + `"`
	p.expectManaged("200", "DELETE /routes/a", "")
	if expectFetch(t, "200 passing", p.url+"/b"); !shows(pool) || shows(`route="c"`) {
		t.Errorf("got %s", fetch(p.admin+"/metrics"))
	}
	if p.expectManaged("200", "DELETE /routes/b", ""); shows(pool) {
		t.Error("a pool outlived its last route")
	}
}
