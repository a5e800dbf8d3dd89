package cache

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"sluice/chain"
)

// atOnce runs a function many times side by side, and returns how long that took.
func atOnce(count int, run func(i int)) time.Duration {
	start := time.Now()
	var group sync.WaitGroup
	for i := range count {
		group.Go(func() { run(i) })
	}
	group.Wait()
	return time.Since(start)
}

func TestConcurrentMissesShareOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHarness(t)
		h.answerWith(time.Second, "Cache-Control: max-age=10")
		for _, want := range []string{"1", "2"} {
			atOnce(100, func(int) {
				if got := h.ask("GET /"); got != want {
					t.Errorf("got %q, want %q", got, want)
				}
			})
			time.Sleep(time.Minute)
		}
	})
}

func TestWaitingRequestsGetTheirOwnVariant(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHarness(t)
		h.answer = func(x *chain.Exchange, _ int32) error {
			time.Sleep(time.Second)
			addLines(&x.Response.Header, []string{"Cache-Control: max-age=60", "Vary: Foo"})
			x.Response.SetBody(x.Request.Header.Get("Foo"))
			return nil
		}
		took := atOnce(90, func(i int) {
			if want := fmt.Sprint(i % 3); h.ask("GET /", "Foo: "+want) != want {
				t.Errorf("%s got another's response", want)
			}
		})
		if h.expectCalls(3); took != 2*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestRequestsStopWaitingForWhatCannotBeStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHarness(t)
		h.answerWith(time.Second, "Set-Cookie: a=1")
		for _, want := range []time.Duration{2 * time.Second, time.Second} {
			if took := atOnce(10, func(int) { h.ask("GET /") }); took != want {
				t.Errorf("it took %v, want %v", took, want)
			}
		}
		h.expectCalls(20)
	})
}

func TestTheWaitForAnotherRequestIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		first    func(x *chain.Exchange) error
		deadline time.Duration
		wait     time.Duration
		status   int
	}{
		"a silent upstream": {first: func(*chain.Exchange) error { time.Sleep(time.Minute); return nil }, wait: maxWait, status: 200},
		"a deadline":        {first: func(*chain.Exchange) error { time.Sleep(time.Minute); return nil }, deadline: time.Second, wait: time.Second, status: 504},
		"a failure": {first: func(*chain.Exchange) error {
			time.Sleep(time.Second)
			return chain.Fail(http.StatusBadGateway, nil)
		}, wait: time.Second, status: 200},
		"a client that does not read": {first: func(x *chain.Exchange) error {
			x.Response.Stream, x.Response.Length = http.NoBody, chain.UnknownLength
			return nil
		}, deadline: maxBodyWait / 2, wait: maxBodyWait, status: 200},
	} {
		synctest.Test(t, func(t *testing.T) {
			h := newHarness(t)
			h.answer = func(x *chain.Exchange, call int32) error {
				if call == 1 {
					return c.first(x)
				}
				if !x.Deadline.IsZero() && time.Until(x.Deadline) != c.deadline {
					t.Errorf("%s: its own call has %v", name, time.Until(x.Deadline))
				}
				return nil
			}
			go h.begin("GET /")
			synctest.Wait()
			x, start := h.newExchange("GET /"), time.Now()
			if c.deadline != 0 {
				x.Deadline = start.Add(c.deadline)
			}
			h.chain.Run(x, h)
			if time.Since(start) != c.wait || x.Response.Status != c.status {
				t.Errorf("%s: %d after %v", name, x.Response.Status, time.Since(start))
			}
			time.Sleep(time.Minute)
		})
	}
}

func TestAWriteOutdatesAResponseThatIsOnItsWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHarness(t)
		h.answer = func(_ *chain.Exchange, call int32) error {
			if call == 1 {
				time.Sleep(time.Second)
			}
			return nil
		}
		go h.ask("GET /")
		synctest.Wait()
		start := time.Now()
		h.ask("PUT /")
		if got := h.ask("GET /"); got != "3" || time.Since(start) > 0 {
			t.Errorf("got %q after %v", got, time.Since(start))
		}
		time.Sleep(2 * time.Second)
		if got := h.ask("GET /"); got != "3" {
			t.Errorf("then got %q", got)
		}
	})
}
