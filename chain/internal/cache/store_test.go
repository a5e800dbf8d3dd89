package cache

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"sluice/chain"
)

func (h *harness) used() int64 {
	used, _, _ := h.budget.Usage()
	return used
}

func TestTheLeastRecentlyUsedResponseGoesFirst(t *testing.T) {
	for _, sized := range []bool{true, false} {
		h := newHarness(t, "1h", "100KB")
		h.answerWithBody(25000, sized)
		for _, path := range []string{"/1", "/2", "/1", "/3", "/1", "/4", "/1", "/5"} {
			h.ask("GET " + path)
		}
		if !h.isHit("GET /1") || !h.isHit("GET /5") || h.isHit("GET /2") || h.used() > 100<<10 {
			t.Errorf("sized %v: %d calls, %d bytes", sized, h.calls.Load(), h.used())
		}
	}
}

func TestAllCachesTogetherTakeHalfTheBudget(t *testing.T) {
	h := newHarness(t)
	h.budget.SetLimit(1 << 20)
	h.answerWithBody(100<<10, true)
	var chains []*chain.Chain
	for range 20 {
		h.chain = h.newChain()
		chains = append(chains, h.chain)
		if h.ask("GET /"); !h.isHit("GET /") || h.used() > 512<<10 {
			t.Fatalf("%d calls, %d bytes", h.calls.Load(), h.used())
		}
	}
	runtime.KeepAlive(chains)
}

func TestWithoutBudgetAResponsePassesUnstored(t *testing.T) {
	h := newHarness(t)
	h.budget.Reserve(256<<20 - 4096)
	for _, sized := range []bool{true, false} {
		h.answerWithBody(50000, sized)
		if len(h.ask("GET /")) != 50000 || h.isHit("GET /") {
			t.Errorf("sized %v: %d calls", sized, h.calls.Load())
		}
	}
}

func TestAnEntryCountsUntilItsLastReaderIsDone(t *testing.T) {
	h := newHarness(t, "1h", "100KB")
	h.answerWithBody(60000, true)
	h.ask("GET /1")
	reader := h.begin("GET /1")
	h.ask("PUT /1")
	h.ask("GET /1")
	if h.isHit("GET /1") {
		t.Error("it holds more than its size")
	}
	if len(finish(reader)) != 60000 {
		t.Error("the reader lost its body")
	}
	if h.ask("GET /1"); !h.isHit("GET /1") {
		t.Error("the room did not come back")
	}
}

// After any mix of requests, a cache that is no longer in use leaves nothing behind.
func TestADiscardedCacheGivesEverythingBack(t *testing.T) {
	h := newHarness(t, "1h", "64KB")
	store := h.store()
	h.answer = func(x *chain.Exchange, call int32) error {
		random := rand.New(rand.NewPCG(1, uint64(call)))
		lines := []string{"Vary: Foo", "Cache-Control: no-store", "Cache-Control: no-cache", "Cache-Control: max-age=60", "A: 1"}
		addLines(&x.Response.Header, []string{`ETag: "1"`, lines[random.IntN(len(lines))]})
		x.Response.SetBody(make([]byte, random.IntN(20000)))
		if x.Request.Header.Has("If-None-Match") && random.IntN(2) == 0 {
			x.Response.Status = 304
		}
		return nil
	}
	atOnce(8, func(i int) {
		random := rand.New(rand.NewPCG(2, uint64(i)))
		for range 500 {
			method := [...]string{"GET", "GET", "GET", "PUT"}[random.IntN(4)]
			h.ask(fmt.Sprint(method, " /", random.IntN(5)), fmt.Sprint("Foo: ", random.IntN(3)))
			if h.used() > 64<<10 {
				t.Errorf("it holds %d bytes", h.used())
			}
		}
	})
	if requests, size := store.Figures(); requests["hit"] == 0 || requests["revalidated"] == 0 || size != h.used() {
		t.Errorf("%v, with %d of %d bytes", requests, size, h.used())
	}
	h.chain = nil
	for deadline := time.Now().Add(20 * time.Second); h.used() != 0 && time.Now().Before(deadline); {
		runtime.GC()
	}
	store.mu.Lock()
	defer store.mu.Unlock()
	if h.used() != 0 || len(store.entries)+len(store.resources)+len(store.fetches) > 0 {
		t.Errorf("left: %d bytes, %d entries, %d resources, %d fetches", h.used(), len(store.entries), len(store.resources), len(store.fetches))
	}
}

func TestAHitAllocatesNothing(t *testing.T) {
	h := newHarness(t)
	h.answerWith(0, "Vary: Accept", `ETag: "1"`)
	lines := []byte("Host: a\r\nAccept: */*\r\nCookie: a=1\r\nIf-None-Match: \"2\"\r\n")
	x := h.newExchange("GET /")
	method, path := x.Request.Method, x.Request.Path
	allocations := testing.AllocsPerRun(100, func() {
		x.Reset()
		x.Endpoint, x.Request.Method, x.Request.Path, x.Request.RoutedPath = &testEndpoint, method, path, path
		x.Request.Header.AddLines(lines)
		h.chain.Run(x, h)
	})
	if h.expectCalls(1); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
