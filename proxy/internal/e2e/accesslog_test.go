//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

func awaitLogged(t *testing.T, path, expr string) {
	t.Helper()
	re := regexp.MustCompile(expr)
	var text []byte
	defer func() {
		if t.Failed() {
			t.Logf("%s has\n%s", path, text)
		}
	}()
	eventually(t, "a line like "+expr, func() bool {
		text, _ = os.ReadFile(path)
		return re.Match(text)
	})
}

func TestTheAccessLogSaysWhoEndedARequest(t *testing.T) {
	t.Parallel()
	arrived := make(chan struct{}, 1)
	origin := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/cut":
			w.Header().Set("Content-Length", "10")
		case "/hang":
			arrived <- struct{}{}
			<-r.Context().Done()
		}
		_, _ = io.WriteString(w, "hello")
	})
	path := saveConfig(t, "access_log.path = 'access.log'\n"+config(origin, "drain_timeout = '1ms'")+`filters = ["RequestId", "RemoveRequestHeader=User-Agent", "RequestSize=4B"]`)
	p, log := run(t, path), filepath.Join(filepath.Dir(path), "access.log")
	sendRaw := func(text string) net.Conn {
		conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, text)
		must(t, err)
		return conn
	}
	sendRaw("POST /ok?key=hunter2 HTTP/1.1\r\nHost: h\r\nX-Request-Id: mine\r\nUser-Agent: a\"b\r\nContent-Length: 3\r\n\r\nabc")
	sendRaw("POST /large HTTP/1.1\r\nHost: h\r\nContent-Length: 5\r\n\r\nabcde")
	sendRaw("GET /cut HTTP/1.1\r\nHost: h\r\n\r\n")
	sendRaw("nonsense\r\n\r\n")
	leaving := sendRaw("GET /hang HTTP/1.1\r\nHost: left\r\n\r\n")
	<-arrived
	must(t, leaving.Close())
	awaitLogged(t, log, `"id":"mine","client":"127.0.0.1","method":"POST","host":"h","target":"/ok","protocol":"HTTP/1.1","status":200,"bytes_out":5,"user_agent":"a\\"b",`+
		`"route":"all","bytes_in":3,"duration_ms":[\d.]+,"attempts":1,"instance":"`+strings.TrimPrefix(origin, "http://")+`","connect_ms":[\d.]+,"upstream_ms":[\d.]+,"upstream_status":200,"ended_by":"upstream"}`)
	awaitLogged(t, log, `"/large".*"status":413.*"attempts":0,"ended_by":"filter","filter":"RequestSize","cause":"the body is larger`)
	awaitLogged(t, log, `"/cut".*"status":200,"bytes_out":5.*"ended_by":"upstream","cause":`)
	awaitLogged(t, log, `"status":400.*"ended_by":"gateway","cause":`)
	awaitLogged(t, log, `"left".*"status":499.*"ended_by":"client"`)
	p.expectMetric(`sluice_access_log_lines_total{result="written"} 5`)

	sendRaw("GET /hang HTTP/1.1\r\nHost: cut-by-the-exit\r\n\r\n")
	<-arrived
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.exitCode()
	awaitLogged(t, log, "cut-by-the-exit")
}

func TestTheAccessLogIsReopenedAndFlushed(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, "access_log = { path = 'access.log', format = 'combined' }\n"+config("no://op"))
	p, log := run(t, path), filepath.Join(filepath.Dir(path), "access.log")
	for i, signal := range []os.Signal{syscall.SIGUSR1, syscall.SIGHUP} {
		expectFetch(t, "200", fmt.Sprint(p.url, "/", i))
		awaitLogged(t, log, fmt.Sprintf(`^[^\n]*"GET /%d HTTP/1.1" 200 0 [^\n]*\n$`, i))
		must(t, os.Rename(log, log+".old"))
		must(t, p.cmd.Process.Signal(signal))
		eventually(t, "a new file", func() bool { _, err := os.Stat(log); return err == nil })
	}
	save(t, path, "access_log.path = 'missing/access.log'\n"+config("no://op"))
	p.awaitOutput(`access_log.path: .*no such file(?s).*reload failed`)
	expectFetch(t, "200", p.url+"/last")
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.exitCode()
	awaitLogged(t, log, `"GET /last `)
}

func TestAPipeThatNobodyReadsStallsNothing(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, "access_log.path = 'pipe'\n"+config("no://op"))
	pipe := filepath.Join(filepath.Dir(path), "pipe")
	must(t, syscall.Mkfifo(pipe, 0o600))
	reader, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer reader.Close()
	p := run(t, path)
	for range 100 { // more than a pipe holds
		expectFetch(t, "200", p.url+"/"+strings.Repeat("x", 3000))
	}
	if must(t, p.cmd.Process.Signal(syscall.SIGTERM)); p.exitCode() != 0 {
		t.Error("it did not end well")
	}
}

func TestTraceHeadersPassUntouchedWhileTracingIsOff(t *testing.T) {
	t.Parallel()
	origin := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header["Traceparent"], r.Header["Tracestate"], r.Header["B3"], r.Header["X-B3-Traceid"])
	})
	path := saveConfig(t, config(origin))
	p := run(t, path)
	const parent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
	expectFetch(t, "200 ["+parent+"] [a=b] [1] [odd]", p.url, "traceparent", parent, "tracestate", "a=b", "b3", "1", "X-B3-TraceId", "odd")
	expectFetch(t, "200 [] [] [] []", p.url)

	save(t, path, fmt.Sprintf("access_log = {}\ntracing = { endpoint = %q, sample_ratio = 1, propagation = 'b3' }\n", saying(t, ""))+config(origin))
	p.awaitOutput("reloaded")
	got := fetch(p.url)
	if id := p.awaitOutput(`"trace_id":"(\w+)"`)[1]; !strings.HasPrefix(got, "200 [] [] ["+id+"-") {
		t.Errorf("the upstream got %s in trace %s", got, id)
	}
	p.expectMetric(`sluice_tracing_spans_total{result="exported"} 2`)
}
