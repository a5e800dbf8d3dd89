package gateway

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// afterHead adds the filter AfterHead, which acts once the first instance's head has come.
func (r *rig) afterHead(act func(*pipeline.Request)) {
	r.vocabulary.Filters["AfterHead"] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Around: func(_ *chain.Exchange, next chain.Next) error {
			err := next.Run()
			act(next.Endpoint().(*pipeline.Request))
			return err
		}}
	}
}

// head reads a request's head, in the form that expect takes.
func (p *peer) head() (head string) {
	p.rig.Helper()
	for !strings.HasSuffix(head, "\n\n") {
		line, err := p.in.ReadString('\n')
		p.rig.must(err)
		head += strings.TrimSuffix(line, "\r\n") + "\n"
	}
	return head
}

func TestAHeadIsKeptOnlyForARequestThatCanMoveOn(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		request, body      string
		alone, moved, kept bool
	}{
		"a GET":                   {request: get, kept: true},
		"a POST":                  {request: "POST / HTTP/1.1\nHost: gw\nContent-Length: 0\n\n"},
		"a body that has begun":   {request: get, body: "1\nx\n"},
		"the only instance":       {request: get, alone: true},
		"a GET that has moved on": {request: get, moved: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			kept := make(chan bool, 1)
			r.afterHead(func(f *pipeline.Request) {
				_, direct := f.Exchange.Response.Stream.(transport.Stream)
				kept <- !direct
			})
			const filters = "filters = 'AfterHead'"
			second := r.twoInstances("", filters)
			if test.alone {
				r.reload(serviceOf("$URI") + filters)
			}
			client, upstream := r.client(test.request), r.origin.accept()
			if upstream.head(); test.moved {
				r.must(upstream.Close())
				upstream = second.accept()
				upstream.head()
			}
			upstream.send(eventHead + test.body)
			client.expect(eventHead)
			if got := <-kept; got != test.kept {
				t.Errorf("kept: %t", got)
			}
		})
	}
}

func TestAStreamThatEndsEmptyIsNotAskedForAgain(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		second := r.twoInstances("eject_after = 1", "filters = ['CircuitBreaker=b']")
		client, upstream := r.pass(get)
		upstream.send(eventHead)
		client.expect(eventHead)
		upstream.send("0\n\n")
		client.expect("0\n\n")
		r.expectStates(http.StatusOK, "up", "closed")
		second.expectNoConnection()
	})
}

func TestAStreamThatBreaksWithinATLSRecordFailsOver(t *testing.T) {
	t.Parallel()
	r := newRig(t, variant{io: netio.Poll, tls: true}, "")
	second := r.twoInstances("", "")
	client, upstream := r.pass(get)
	upstream.send(eventHead)
	client.expect(eventHead)
	_, err := upstream.socket.Write([]byte{23, 3, 3})
	r.must(err)
	r.must(upstream.socket.Close())
	second.accept().expect(second.at(get)).send(eventHead + oneChunk)
	client.expect(oneChunk)
}

func TestAFilterThatReadsOnGetsNoneOfARefusedBody(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		got := make(chan string, 1)
		r.afterHead(func(f *pipeline.Request) {
			body := make([]byte, 8)
			_, _ = f.Exchange.Response.Stream.Read(body)
			n, _ := f.Exchange.Response.Stream.Read(body)
			got <- string(body[:n])
		})
		second := r.twoInstances("", "filters = 'AfterHead'")
		_, upstream := r.pass(get)
		r.must(upstream.send(eventHead).Close())
		second.accept().expect(second.at(get)).send(okLine + chunked + oneChunk)
		if body := <-got; body != "" {
			r.Errorf("got %q", body)
		}
	})
}

func TestALateFailoverDoesNotReturnToTheOnlyInstanceLeft(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		r.twoInstances("", "")
		client, upstream := r.pass(get)
		upstream.send(eventHead)
		client.expect(eventHead)
		r.reload(serviceOf("$URI"))
		r.must(upstream.Close())
		r.expectCut(client)
		r.origin.expectNoConnection()
	})
}

func TestALateFailoverIgnoresWhatFiltersHaveSinceMadeOfTheRequest(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	private := make(chan bool, 1)
	r.afterHead(func(f *pipeline.Request) {
		request := &f.Exchange.Request
		request.Header.Del("Upgrade")
		request.Header.Add("Authorization", []byte("NTLM abcd"))
		request.Body = make([]byte, 1<<20)
		f.AfterBody(func(uint64, bool) {
			request.Header.Del("Authorization")
			private <- f.Pinned()
		}, 0)
	})
	second := r.twoInstances("$SERVER x_forwarded = true", "filters = ['AfterHead', 'StripPrefix=1']")
	client, upstream := r.client("GET /a/b HTTP/1.1\nHost: gw\nConnection: Upgrade\nUpgrade: websocket\n\n"), r.origin.accept()
	sent := strings.Replace(upstream.head(), r.origin.host, second.host, 1)
	upstream.send(eventHead)
	client.head()
	r.must(upstream.Close())
	upstream = second.accept().expect(sent).send(eventHead + oneChunk)
	if client.expect(oneChunk); <-private {
		t.Error("the connection counts as signed in on")
	}
	r.expectMetric(`sluice_requests_total{route="a",status="200"} 1`)
	r.Close()
	if rest, _ := upstream.rest(); rest != "" {
		t.Errorf("%d bytes followed the head", len(rest))
	}
}

func TestAnEjectedInstanceThatAnswersALateFailoverIsRestored(t *testing.T) {
	t.Parallel()
	for name, head := range map[string]string{"it agrees": eventHead, "it differs": okLine + chunked} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			r.afterHead(func(f *pipeline.Request) {
				service := r.pipeline.Service(*f.Exchange.Endpoint)
				other := service.LeaseFor(service.Members[1].Pool, new(upstream.Choice))
				other.Failed()
				other.End()
			})
			second := r.twoInstances("eject_after = 1\neject_for = '1h'", "filters = 'AfterHead'")
			r.loseAfterHead(eventHead)
			upstream := second.accept().expect(second.at(get))
			if state := r.Instances("s")[1].State; state != "ejected" {
				t.Fatalf("the second instance is %s", state)
			}
			upstream.send(head + oneChunk)
			r.eventually("it is up", func() bool { return r.Instances("s")[1].State == "up" })
		})
	}
}

func TestTheTimeBeforeALateFailoverExcusesNoCut(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.afterHead(func(f *pipeline.Request) { f.Exchange.Start = f.Exchange.Start.Add(-time.Hour) })
	second := r.twoInstances("eject_after = 1\neject_for = '1h'", "filters = 'AfterHead'")
	client := r.loseAfterHead(eventHead)
	r.must(second.accept().expect(second.at(get)).send(eventHead).Close())
	r.expectCut(client)
	r.eventually("the second instance is ejected", func() bool { return r.Instances("s")[1].State == "ejected" })
}

// summarizer is an Observer that describes each request once it has ended.
type summarizer chan string

func (summarizer) Wants(*conf.Config) bool  { return true }
func (summarizer) Began(*pipeline.Record)   {}
func (summarizer) Sending(*pipeline.Record) {}

func (s summarizer) Ended(r *pipeline.Record) {
	text := string(r.Request.Header.Get("X-Last"))
	for _, attempt := range r.Attempts {
		text += fmt.Sprintf(", %d failed=%t", attempt.Status, attempt.Err != nil)
	}
	s <- text
}

func TestALateFailoverIsRecordedWithTheRequestIntact(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	records := make(summarizer, 1)
	r.pipeline.Observers = []pipeline.Observer{records}
	second := r.twoInstances("$SERVER cdn_loop = 'edge'", "")
	client, upstream := r.client("GET / HTTP/1.1\nHost: gw\nX-Last: kept\n\n"), r.origin.accept()
	upstream.head()
	upstream.send(eventHead)
	client.expect(eventHead)
	r.must(upstream.Close())
	upstream = second.accept()
	upstream.head()
	upstream.send(eventHead + oneChunk)
	client.expect(oneChunk)
	if got := <-records; got != "kept, 200 failed=true, 200 failed=false" {
		t.Errorf("got %q", got)
	}
}
