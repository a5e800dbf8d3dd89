package gateway

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"sluice/chain"
)

// expectReply expects a status, a body that holds a text, and headers as name, value, name, value.
// Repeated headers are joined by |, and an empty value is an absent header.
func (p *peer) expectReply(status int, text string, headers ...string) *peer {
	p.rig.Helper()
	reply, body := p.reply()
	if reply.StatusCode != status || !strings.Contains(body, text) {
		p.rig.Fatalf("got %s %.300q, want %d %q", reply.Status, body, status, text)
	}
	for i := 0; i < len(headers); i += 2 {
		if got := strings.Join(reply.Header.Values(headers[i]), "|"); got != headers[i+1] {
			p.rig.Fatalf("%s is %q, want %q", headers[i], got, headers[i+1])
		}
	}
	return p
}

func getting(target string, headers ...string) string {
	return strings.Join(append([]string{"GET " + target + " HTTP/1.1", "Host: gw"}, headers...), "\n") + "\n\n"
}

// routeTo is a route for a path, with more lines of TOML.
func routeTo(path, uri, more string) string {
	return fmt.Sprintf("\n[[routes]]\nid = '%s'\nuri = '%s'\npredicates = ['Path=%[1]s']\n%[3]s\n", path, uri, more)
}

func TestTheGatewaysOwnRepliesPassTheResponseFilters(t *testing.T) {
	wire(t, "default_filters = ['RequestId', 'AddResponseHeader=X-Seen,1', 'SetStatus=202']\n[[cors]]\nallowed_origins = '*'"+
		routeTo("/none", "lb://none", "")+routeTo("/down", "no://op", `filters = [{ name = 'Respond', args = { status = 503, body = '<h1>Later</h1>', headers.Retry-After = 5 } }]`), func(r *rig) {
		r.client(getting("/none", "X-Request-Id: mine", "Origin: https://a.test")).
			expectReply(503, `"requestId":"mine"`, "X-Seen", "1", "X-Request-Id", "mine", "Access-Control-Allow-Origin", "*").
			send(getting("/down")).expectReply(503, "Later", "X-Seen", "", "Retry-After", "5", "Content-Type", "text/html; charset=utf-8").
			send(getting("/unrouted", "Origin: https://a.test")).expectReply(404, "", "X-Seen", "", "Access-Control-Allow-Origin", "*")
	})
}

func TestForwarding(t *testing.T) {
	wire(t, "default_filters = ['AddResponseHeader=X-Way,default']"+
		routeTo("/a/{x}", "forward:/b/{x}", "filters = ['AddResponseHeader=X-Way,outer']\ncors.allowed_origins = '*'")+
		routeTo("/b/ok", "no://op", "filters = ['AddResponseHeader=X-Way,inner']")+routeTo("/b/loop", "forward:/a/loop", ""), func(r *rig) {
		r.client(getting("/a/ok", "Origin: https://a.test")).expectReply(200, "", "X-Way", "inner|default|outer", "Access-Control-Allow-Origin", "*").
			send(getting("/a/nowhere")).expectReply(404, `"path":"/a/nowhere"`, "X-Way", "outer|default").
			send(getting("/a/loop")).expectError(508)
	})
}

func TestErrorPages(t *testing.T) {
	wire(t, `errors.404.body = '<p>{status} {path}</p>'
errors.default.body = '{"at":"{path}","why":"{error}: {message}"}'`+
		routeTo("/own", "lb://none", "errors.5xx = { body = 'later, {path}', content_type = 'text/plain' }")+routeTo("/shared/**", "lb://none", ""), func(r *rig) {
		r.client(getting("/<b>")).expectReply(404, "<p>404 /&lt;b&gt;</p>", "Content-Type", "text/html; charset=utf-8").
			send(getting("/own")).expectReply(503, "later, /own", "Content-Type", "text/plain").
			send(getting(`/shared/"`)).expectReply(503, `{"at":"/shared/\"","why":"Service Unavailable: "}`, "Content-Type", "application/json")
		if !r.overH2 {
			r.client("GET / HTTP/9.9\nHost: gw\n\n").expectReply(400, `"why":"Bad Request: only HTTP/1.0`)
		}
	})
}

func TestErrorPath(t *testing.T) {
	const config = "error_path = '/error'\ndefault_filters = ['AddResponseHeader=X-Once,1']\nerrors.503.body = 'configured'"
	fullWire(t, config+routeTo("/error", "$URI", "")+routeTo("/up", "$URI", "")+routeTo("/lost", "lb://none", "error_path = '/lost'"), func(r *rig) {
		client, upstream := r.pass("POST /up HTTP/1.1\nHost: gw\nX-Error-Status: 200\nContent-Length: 1\n\nx")
		r.must(upstream.Close())
		upstream = r.origin.accept().expect("GET /error HTTP/1.1\nHost: $UP\nX-Error-Status: 502\n" +
			"X-Error-Cause: upstream $UP: " + r.hungUp() + "\n" +
			"X-Error-Method: POST\nX-Error-Path: /up\nX-Error-Route: /up\nX-Error-Filter: \n\n").send(ok)
		client.expectReply(502, "ok", "X-Once", "1")
		r.expectMetric(`sluice_requests_total{route="/up",status="502"} 1`)

		nextRequest := func() *peer {
			_, err := http.ReadRequest(upstream.in)
			r.must(err)
			return upstream
		}
		client.send(getting("/unrouted"))
		nextRequest().send("HTTP/1.1 200 OK\nContent-Length: 4\n\nsl")
		client.expect("HTTP/1.1 404 Not Found\nContent-Length: 4\nX-Once: 1\n\nsl")
		upstream.send("ow")
		client.expect("ow").send(getting("/unrouted"))
		nextRequest().send("HTTP/1.1 500 Oops\nContent-Length: 5\n\ntrace")
		client.expectError(404).send(getting("/lost")).expectReply(503, "configured", "X-Once", "1")
	})
}

func TestOutcomesAndTheDebugSummary(t *testing.T) {
	fullWire(t, `disabled_filters = ["PrefixPath"]
global_filters = ["SetRequestHeader=X-Key,secret"]
debug.token = "token"
$ROUTE filters = ["StripPrefix", "PrefixPath=/p", { name = "SetStatus", args = [201], when = ["Query=q"] }, "RemoveResponseHeader=Server", "RequestSize=0"]`, func(r *rig) {
		client := r.client(getting("/a/b", "X-Sluice-Debug: token"))
		const forwarded, answer = "GET /b HTTP/1.1\nHost: $UP\nX-Key: secret\n\n", "HTTP/1.1 200 OK\nServer: s\nContent-Length: 2\n\nok"
		upstream := r.origin.accept().expect(forwarded).send(answer)
		reply, _ := client.reply()
		summary := regexp.MustCompile(` [\d.]+us`).ReplaceAllString(strings.Join(reply.Header.Values("X-Sluice-Debug"), "\n"), " T")
		if want := `route "all"
pre StripPrefix success T; path /a/b -> /b
pre PrefixPath disabled
pre SetStatus skipped
pre RequestSize success T
pre SetRequestHeader success T; added request header x-key
post RemoveResponseHeader success T; removed response header server`; summary != want || reply.Header.Get("Cache-Control") != "no-store" {
			r.Errorf("got\n%s", summary)
		}

		client.send(getting("/a/b", "X-Sluice-Debug: guess"))
		upstream.expect(forwarded).send(answer)
		client.expect(ok).send(post).expectReply(413, "", "X-Sluice-Debug", "", "errorMessage", "the body is larger than the limit of 0 bytes")
		r.expectMetric(`sluice_requests_total{route="all",status="413"} 1`)
		var counts []string
		for name, tally := range r.vocabulary.Tallies.All() {
			counts = append(counts, fmt.Sprint(name, tally.Sum(chain.Success), tally.Sum(chain.Skipped), tally.Sum(chain.Disabled), tally.Sum(chain.Failed)))
		}
		want := "PrefixPath0 0 3 0, RemoveResponseHeader3 0 0 0, RequestSize2 0 0 1, SetRequestHeader2 0 0 0, SetStatus0 3 0 0, StripPrefix3 0 0 0"
		if got := strings.Join(counts, ", "); got != want {
			r.Errorf("got %s", got)
		}
	})
}

func TestAPanicInAFiltersStreamCutsOnlyItsReply(t *testing.T) {
	fullWire(t, "", func(r *rig) {
		r.vocabulary.Filters["Broken"] = func(*chain.Setup) chain.Filter {
			return chain.Filter{Post: func(x *chain.Exchange) error {
				x.Response.Stream, x.Response.Length = (*strings.Reader)(nil), chain.UnknownLength
				return nil
			}}
		}
		r.reload(routeTo("/broken", "no://op", "filters = ['Broken']") + "$ROUTE")
		got, err := r.client(getting("/broken")).rest()
		streamReset := r.overH2 && strings.HasSuffix(got, "chunked\r\n\r\n")
		if err == nil && !streamReset {
			r.Errorf("got %q and a clean end", got)
		}
		r.pooled()
	})
}
