package cache

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sluice/chain"
	"sluice/conf"
)

// harness runs requests through a cache without sockets, so that tests can use a fake clock. The
// gateway's tests have the same on the wire.
type harness struct {
	*testing.T
	state  chain.State
	budget chain.Budget
	config conf.Config
	chain  *chain.Chain
	calls  atomic.Int32
	// answer changes the upstream's response, which is a 200 with the number of the call as its body.
	answer func(x *chain.Exchange, call int32) error
}

func newHarness(t *testing.T, args ...string) *harness {
	h := &harness{T: t}
	h.budget.SetLimit(256 << 20)
	h.chain = h.newChain(args...)
	return h
}

func (h *harness) newChain(args ...string) *chain.Chain {
	spec := conf.Spec{Name: "LocalResponseCache"}
	for _, arg := range args {
		spec.Args = append(spec.Args, conf.Arg{Value: arg})
	}
	setup := &chain.Setup{Args: conf.NewArgs(spec), State: &h.state, Config: &h.config}
	filter := New(setup)
	if err := setup.Finish().Err(); err != nil {
		h.Fatal(err)
	}
	filter.Guard = chain.GuardNone
	return chain.New(nil, nil, []chain.Step{{Filter: filter}})
}

func (h *harness) store() *Store { return chain.AllShared[Store](&h.state)[0] }

func (h *harness) Recover(*chain.Exchange) {}

func (h *harness) Serve(x *chain.Exchange) error {
	call := h.calls.Add(1)
	x.Response.Clear()
	x.Response.Status = 200
	x.Response.SetBody(fmt.Append(nil, call))
	if h.answer == nil {
		return nil
	}
	return h.answer(x, call)
}

// answerWith makes the upstream take a while, and add header lines.
func (h *harness) answerWith(delay time.Duration, lines ...string) {
	h.answer = func(x *chain.Exchange, _ int32) error {
		time.Sleep(delay)
		addLines(&x.Response.Header, lines)
		return nil
	}
}

// answerWithBody makes the upstream stream a body, with or without a length.
func (h *harness) answerWithBody(size int, sized bool) {
	h.answer = func(x *chain.Exchange, _ int32) error {
		x.Response.Body, x.Response.Length = nil, chain.UnknownLength
		x.Response.Stream = strings.NewReader(strings.Repeat("x", size))
		if sized {
			x.Response.Length = int64(size)
		}
		return nil
	}
}

func addLines(header *chain.Header, lines []string) {
	for _, line := range lines {
		header.AddLines([]byte(line + "\r\n"))
	}
}

var testEndpoint = conf.Endpoint{Instance: conf.Instance{Host: "upstream"}}

// newExchange takes a request such as "GET /a".
func (h *harness) newExchange(request string, lines ...string) *chain.Exchange {
	method, path, _ := strings.Cut(request, " ")
	x := &chain.Exchange{Budget: &h.budget, Endpoint: &testEndpoint}
	x.Request.Method = []byte(method)
	x.Request.Path, x.Request.OriginalPath, x.Request.RoutedPath = []byte(path), []byte(path), []byte(path)
	addLines(&x.Request.Header, lines)
	return x
}

// begin returns a request whose client has yet to read the response.
func (h *harness) begin(request string, lines ...string) *chain.Exchange {
	x := h.newExchange(request, lines...)
	h.chain.Run(x, h)
	return x
}

// finish reads the body and ends the exchange.
func finish(x *chain.Exchange) string {
	defer x.Reset()
	body := string(x.Response.Body)
	if x.Response.Stream != nil {
		rest, _ := io.ReadAll(x.Response.Stream)
		body += string(rest)
	}
	return body
}

func (h *harness) ask(request string, lines ...string) string {
	return finish(h.begin(request, lines...))
}

// isHit reports that a request does not reach the upstream.
func (h *harness) isHit(request string, lines ...string) bool {
	before := h.calls.Load()
	h.ask(request, lines...)
	return h.calls.Load() == before
}

func (h *harness) expectCalls(want int32) {
	h.Helper()
	if got := h.calls.Load(); got != want {
		h.Errorf("the upstream had %d calls, want %d", got, want)
	}
}
