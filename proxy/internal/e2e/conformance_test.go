//go:build linux

package e2e

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// recordedCase is a line of a cases.jsonl; testdata/conformance/README.md gives the format.
type recordedCase struct {
	Send, Body          string
	Headers, Also, Keys []string
	Admin               bool
	OwnReply            bool `json:"own_reply"`
	Replies             []recordedReply
	Real, Differs       map[string]any
}

type recordedReply struct {
	Status  int
	Headers []string
	Body    *string
	Delay   float64
	HangUp  bool `json:"hang_up"`
}

// replay plays recorded cases, and notes what the upstreams see of the present one.
type replay struct {
	*testing.T
	env     []string
	names   []string // pairs of an address and its name in the cases
	mu      sync.Mutex
	present recordedCase
	seen    map[string]any
}

func TestAgainstWhatSpringAndZuulDid(t *testing.T) {
	t.Parallel()
	configs, _ := filepath.Glob("testdata/conformance/*/application.*")
	if len(configs) == 0 {
		t.Fatal("there are no cases")
	}
	for _, config := range configs {
		config, err := filepath.Abs(config)
		must(t, err)
		suite := filepath.Dir(config)
		t.Run(filepath.Base(suite), func(t *testing.T) { newReplay(t).playAll(config, suite) })
		t.Run(filepath.Base(suite)+" imported", func(t *testing.T) {
			toml, err := exec.Command(binary, "import", config).Output() // without the variables, which must stay placeholders
			must(t, err)
			newReplay(t).playAll(saveConfig(t, string(toml)), suite)
		})
	}
}

func newReplay(t *testing.T) *replay {
	p := &replay{T: t, env: []string{"PORT=0", "ADMIN_PORT=0"}}
	for _, name := range []string{"A", "B", "DEAD"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		host := listener.Addr().String()
		if name == "DEAD" { // the port is taken at this address, so no other test is given it
			host = strings.Replace(host, "127.0.0.1", "127.0.0.77", 1)
		}
		p.env, p.names = append(p.env, "HOST_"+name+"="+host, "UP_"+name+"=http://"+host), append(p.names, host, "HOST_"+name)
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go p.answer(name, conn)
			}
		}()
	}
	return p
}

func (p *replay) playAll(config, suite string) {
	// In a folder of its own, since the store of a Spring file is in the working directory.
	inFolder := []string{"sh", "-c", `cd "$0" && exec env "$@"`, p.TempDir()}
	gateway := launch(p.T, slices.Concat(inFolder, p.env, []string{binary, "run", "-c", config})...)
	cases, err := os.ReadFile(filepath.Join(suite, "cases.jsonl"))
	must(p.T, err)
	for line := range strings.Lines(string(cases)) {
		var c recordedCase
		must(p.T, json.Unmarshal([]byte(line), &c))
		listening := "listening"
		if c.Admin {
			listening = `"admin listening"`
		}
		p.play(c, gateway.awaitOutput("msg=" + listening + ` address=(\S+)`)[1])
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
			fields[name] = strings.ReplaceAll(strings.Join(values, ","), ", ", ",")
		}
	}
	return fields
}

func (p *replay) answer(upstream string, conn net.Conn) {
	defer conn.Close()
	in := bufio.NewReader(conn)
	for request, err := http.ReadRequest(in); err == nil; request, err = http.ReadRequest(in) {
		reply := p.note(upstream, request)
		if time.Sleep(time.Duration(reply.Delay * float64(time.Second))); reply.HangUp {
			return
		}
		text := *cmp.Or(reply.Body, new("ok"))
		head := append([]string{fmt.Sprint("HTTP/1.1 ", cmp.Or(reply.Status, 200), " X"), fmt.Sprint("Content-Length: ", len(text))}, reply.Headers...)
		if request.Method == http.MethodHead {
			text = ""
		}
		_, _ = io.WriteString(conn, strings.Join(head, "\r\n")+"\r\n\r\n"+text)
	}
}

func (p *replay) note(upstream string, request *http.Request) recordedReply {
	body, _ := io.ReadAll(request.Body)
	request.Header.Set("Host", request.Host)
	p.mu.Lock()
	defer p.mu.Unlock()
	called := append(p.seen["to"].([]string), upstream)
	p.seen["to"], p.seen["got"], p.seen["got_body"] = called, request.Method+" "+request.RequestURI, string(body)
	p.seen["got_headers"] = p.compared(request.Header, "accept accept-encoding user-agent x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-forwarded-prefix")
	if replies := p.present.Replies; len(replies) > 0 {
		return replies[min(len(called), len(replies))-1]
	}
	return recordedReply{}
}

func (p *replay) send(c recordedCase, address string) (*http.Response, []byte) {
	head := append([]string{c.Send + " HTTP/1.1", fmt.Sprint("Content-Length: ", len(c.Body))}, c.Headers...)
	if c.Admin {
		head = append(head, "Host: localhost")
	} else if !slices.ContainsFunc(c.Headers, func(line string) bool { return strings.HasPrefix(line, "Host:") }) {
		head = append(head, "Host: gw.test")
	}
	conn, err := net.Dial("tcp", address)
	must(p.T, err)
	defer conn.Close()
	must(p.T, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, strings.Join(head, "\r\n")+"\r\n\r\n"+c.Body)
	must(p.T, err)
	reply, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: strings.Fields(c.Send)[0]})
	must(p.T, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	must(p.T, err)
	return reply, body
}

func (p *replay) play(c recordedCase, address string) {
	p.mu.Lock()
	p.present, p.seen = c, map[string]any{"to": []string{}}
	p.mu.Unlock()
	reply, body := p.send(c, address)

	p.mu.Lock()
	defer p.mu.Unlock()
	headers := p.compared(reply.Header, "date vary content-type")
	if c.OwnReply || p.seen["got"] == nil {
		maps.DeleteFunc(headers, func(name string, _ any) bool { return !slices.Contains(c.Also, name) })
	}
	p.seen["status"], p.seen["headers"], p.seen["body"] = reply.StatusCode, headers, string(body)
	if c.Keys != nil && reply.StatusCode == http.StatusOK {
		var value any
		must(p.T, json.Unmarshal(body, &value))
		p.seen["json"] = onlyKeys(value, c.Keys)
	}
	text, err := json.Marshal(p.seen)
	must(p.T, err)
	var seen map[string]any
	must(p.T, json.Unmarshal([]byte(strings.NewReplacer(p.names...).Replace(string(text))), &seen))
	maps.Copy(c.Real, c.Differs)
	for key, want := range c.Real {
		if key != "why" && want != nil && !reflect.DeepEqual(seen[key], want) {
			p.Errorf("%s %q: %s is %v, want %v", c.Send, c.Headers, key, seen[key], want)
		}
	}
}

// onlyKeys cuts an object, or each of a list of objects, down to the keys. No keys keep all.
func onlyKeys(value any, keys []string) any {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			onlyKeys(item, keys)
		}
	case map[string]any:
		maps.DeleteFunc(value, func(key string, _ any) bool { return len(keys) > 0 && !slices.Contains(keys, key) })
	}
	return value
}
