package chain

import (
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

// recorder makes filters and an endpoint that note their calls, and misbehave where they are told to.
type recorder struct {
	calls  []string
	faults map[string]string // by call: "fail", "panic" or "answer"
}

func (r *recorder) call(name string, x *Exchange) error {
	r.calls = append(r.calls, name)
	switch r.faults[name] {
	case "fail":
		return Fail(403, errors.New("no"))
	case "panic":
		panic(name)
	case "answer":
		x.Respond(302, nil)
	}
	return nil
}

func (r *recorder) Serve(x *Exchange) error {
	x.Response.Status = 200
	return r.call("endpoint", x)
}

func (r *recorder) Recover(*Exchange) {}

func (r *recorder) step(name string) Step {
	phase := func(phase string) func(*Exchange) error {
		return func(x *Exchange) error { return r.call(phase+name, x) }
	}
	return Step{Name: name, Filter: Filter{
		Pre: phase("pre"), Post: phase("post"), Error: phase("error"),
		Done: func(x *Exchange) { _ = r.call("done"+name, x) },
	}}
}

func newExchange() *Exchange {
	x := new(Exchange)
	x.Request.Method, x.Request.Path, x.Request.RoutedPath = []byte("GET"), []byte("/"), []byte("/")
	return x
}

func TestLifecycle(t *testing.T) {
	const pre, errs, post, done = "preA preB preC ", "errorA errorB errorC ", "postC postB postA ", "doneA doneB doneC"
	check := func(faults map[string]string, calls string, status int, filter string) {
		t.Helper()
		r, x := &recorder{faults: faults}, newExchange()
		New(nil, nil, []Step{r.step("A"), r.step("B"), r.step("C")}).Run(x, r)
		x.Finish()
		if got := strings.Join(r.calls, " "); got != calls || x.Response.Status != status {
			t.Errorf("%v\ngot  %d %s\nwant %d %s", faults, x.Response.Status, got, status, calls)
		}
		if x.Failure != nil && x.Failure.Filter != filter {
			t.Errorf("%v: the failure names %q", faults, x.Failure.Filter)
		}
	}
	check(nil, pre+"endpoint "+post+done, 200, "")
	check(map[string]string{"preB": "answer"}, "preA preB postB postA "+done, 302, "")
	check(map[string]string{"doneA": "panic"}, pre+"endpoint "+post+done, 200, "")
	check(map[string]string{"endpoint": "fail", "errorB": "answer"}, pre+"endpoint "+errs+post+done, 302, "")
	for fault, status := range map[string]int{"fail": 403, "panic": 500} {
		check(map[string]string{"preB": fault}, "preA preB "+errs+"postA "+done, status, "B")
		check(map[string]string{"endpoint": fault}, pre+"endpoint "+errs+post+done, status, "")
		check(map[string]string{"postB": fault}, pre+"endpoint postC postB "+errs+done, status, "B")
		check(map[string]string{"endpoint": "fail", "errorA": "answer", "errorB": fault}, pre+"endpoint errorA errorB "+post+done, 403, "")
	}
}

func TestOrderIsSprings(t *testing.T) {
	steps := func(names ...string) (list []Step) {
		orders := map[string]int{"G-1": -1, "G1": 1, "R0": 0, "D9": 9}
		for _, name := range names {
			step := Step{Name: name}
			if order, own := orders[name]; own {
				step.Order = &order
			}
			list = append(list, step)
		}
		return list
	}
	var got []string
	for _, step := range New(steps("G", "G1", "G-1"), steps("D1", "D9", "D3"), steps("R1", "R0", "R3", "R4")).steps {
		got = append(got, step.Name)
	}
	if want := "G-1 R0 G1 D1 R1 D3 R3 R4 D9 G"; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestAFilterCannotLeaveABadRequestLine(t *testing.T) {
	for _, c := range []struct {
		method, path, query string
		status              int
	}{
		{"GET", "/a/%2e./b", "", 400}, {"GET", "a", "", 500}, {"GET", "/a b", "", 500},
		{"GET", "/", "?a HTTP/1.1\r\n", 500}, {"GET", "/", "a", 500}, {"G T", "/", "", 500},
	} {
		r, x := &recorder{}, newExchange()
		x.Request.Method, x.Request.Path, x.Request.Query = []byte(c.method), []byte(c.path), []byte(c.query)
		if New(nil, nil, nil).Run(x, r); x.Response.Status != c.status || len(r.calls) > 0 {
			t.Errorf("%+v: got %d, %v", c, x.Response.Status, r.calls)
		}
	}
}

func TestTheErrorReply(t *testing.T) {
	x := newExchange()
	x.Request.OriginalPath = []byte(`/"<\`)
	x.SetID([]byte("id"))
	for status, want := range map[int]string{
		400: `"path":"/\"\u003c\\","status":400,"error":"Bad Request","message":"10.0.0.1","requestId":"id"}`,
		502: `"status":502,"error":"Bad Gateway","requestId":"id"}`,
	} {
		if x.Refuse(Fail(status, errors.New("10.0.0.1"))); !strings.HasSuffix(string(x.Response.Body), want) {
			t.Errorf("got %s", x.Response.Body)
		}
	}
}

func TestResetLeavesNothingBehind(t *testing.T) {
	x := newExchange()
	id := string(x.ID())
	x.SetVar("v", []byte("1"), nil)
	x.SetValue("k", 1)
	x.Request.Header.Add("A", nil)
	x.Request.PreserveHost = true
	x.Refuse(errors.New("no"))
	x.Reset()
	if _, has := x.Var("v"); has || x.Value("k") != nil || string(x.ID()) == id || x.Failure != nil || x.Request.PreserveHost ||
		x.Request.Header.Len()+x.Response.Header.Len()+len(x.Response.Body)+x.Response.Status != 0 {
		t.Errorf("left over: %+v", x)
	}
}
