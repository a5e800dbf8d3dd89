package gateway

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
)

// recorded is a case from testdata/spring.
type recorded struct {
	Send, Body    string
	Headers, Also []string
	OwnReply      bool `json:"own_reply"`
	Replies       []struct {
		Status  int
		Headers []string
		Body    *string
	}
	Real, Differs map[string]any
}

// replay plays recorded cases, and notes what the upstreams see of the present one.
type replay struct {
	*rig
	names   *strings.Replacer
	mu      sync.Mutex
	present recorded
	seen    map[string]any
}

func TestAgainstWhatSpringDid(t *testing.T) {
	suites, _ := filepath.Glob("testdata/spring/*.toml")
	if len(suites) == 0 {
		t.Fatal("there are no cases")
	}
	for _, suite := range suites {
		t.Run(filepath.Base(suite), func(t *testing.T) {
			p := &replay{rig: plainRig(t, "")}
			other := p.newOrigin("127.0.0.1:0")
			p.names = strings.NewReplacer(p.origin.host, "HOST_A", other.host, "HOST_B")
			go p.answer("A", p.origin)
			go p.answer("B", other)
			config, err := os.ReadFile(suite)
			p.must(err)
			p.reload(strings.ReplaceAll(string(config), "$OTHER", other.uri))
			cases, err := os.ReadFile(strings.TrimSuffix(suite, "toml") + "jsonl")
			p.must(err)
			for line := range strings.Lines(string(cases)) {
				var c recorded
				p.must(json.Unmarshal([]byte(line), &c))
				p.play(c)
			}
		})
	}
}

// compared joins each header's values, as the recording did, and leaves out those it left out.
func (p *replay) compared(header http.Header, ignored string) map[string]any {
	fields := map[string]any{}
	for name, values := range header {
		name = strings.ToLower(name)
		if slices.Contains(strings.Fields("connection content-length "+ignored), name) && !slices.Contains(p.present.Also, name) {
			continue
		}
		if fields[name] = strings.Join(values, "\n"); name != "set-cookie" {
			fields[name] = p.names.Replace(strings.ReplaceAll(strings.Join(values, ","), ", ", ","))
		}
	}
	return fields
}

func (p *replay) answer(name string, o *origin) {
	for conn := range o.conns {
		go func() {
			defer conn.Close()
			for request, err := http.ReadRequest(conn.in); err == nil; request, err = http.ReadRequest(conn.in) {
				_, _ = io.WriteString(conn, p.note(name, request))
			}
		}()
	}
}

func (p *replay) note(upstream string, request *http.Request) (reply string) {
	body, _ := io.ReadAll(request.Body)
	request.Header.Set("Host", request.Host)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seen["to"] = append(p.seen["to"].([]any), upstream)
	p.seen["got"], p.seen["got_body"] = request.Method+" "+request.RequestURI, string(body)
	p.seen["got_headers"] = p.compared(request.Header, "x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-forwarded-prefix")

	status, headers, text := 200, []string(nil), "ok"
	for _, r := range p.present.Replies {
		status, headers, text = cmp.Or(r.Status, status), r.Headers, *cmp.Or(r.Body, &text)
	}
	head := strings.Join(append([]string{fmt.Sprint("HTTP/1.1 ", status, " X"), fmt.Sprint("Content-Length: ", len(text))}, headers...), "\r\n")
	if request.Method == http.MethodHead {
		text = ""
	}
	return head + "\r\n\r\n" + text
}

func (p *replay) play(c recorded) {
	p.mu.Lock()
	p.present, p.seen = c, map[string]any{"to": []any{}}
	p.mu.Unlock()
	head := append([]string{c.Send + " HTTP/1.1", fmt.Sprint("Content-Length: ", len(c.Body))}, c.Headers...)
	if !slices.ContainsFunc(c.Headers, func(line string) bool { return strings.HasPrefix(line, "Host:") }) {
		head = append(head, "Host: gw.test")
	}
	client := p.client(strings.Join(head, "\n") + "\n\n" + c.Body)
	reply, err := http.ReadResponse(bufio.NewReader(client), &http.Request{Method: strings.Fields(c.Send)[0]})
	p.must(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	p.must(err)

	p.mu.Lock()
	defer p.mu.Unlock()
	headers := p.compared(reply.Header, "date vary content-type")
	if c.OwnReply || p.seen["got"] == nil {
		maps.DeleteFunc(headers, func(name string, _ any) bool { return !slices.Contains(c.Also, name) })
	}
	p.seen["status"], p.seen["headers"], p.seen["body"] = float64(reply.StatusCode), headers, string(body)
	maps.Copy(c.Real, c.Differs)
	for key, want := range c.Real {
		if key != "why" && want != nil && !reflect.DeepEqual(p.seen[key], want) {
			p.Errorf("%s %q: %s is %v, want %v", c.Send, c.Headers, key, p.seen[key], want)
		}
	}
}
