//go:build linux && integration

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/net/websocket"
)

// need returns the path of a program. Without it the test is skipped, or fails in CI.
func need(t *testing.T, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is not installed", name)
	}
	t.Skipf("%s is not installed", name)
	return ""
}

func freeAddress(t *testing.T) string {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer ln.Close()
	return ln.Addr().String()
}

func startNginx(t *testing.T) string {
	folder, address := t.TempDir(), freeAddress(t)
	text := "daemon off; master_process off; pid nginx.pid; events {}\nhttp { access_log off; gzip on; gzip_types *;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "scgi", "uwsgi"} {
		text += fmt.Sprintf("%s_temp_path %[1]s;\n", kind)
	}
	text += fmt.Sprintf("server { listen %s; root %s; dav_methods PUT; client_max_body_size 8m; } }", address, folder)
	launch(t, need(t, "nginx"), "-e", "stderr", "-p", folder, "-c", save(t, filepath.Join(folder, "nginx.conf"), text))
	eventually(t, "nginx listens", func() bool { return strings.HasPrefix(fetch("http://"+address+"/absent"), "404") })
	return "http://" + address
}

func TestIntegrationCurlThroughSluiceToNginx(t *testing.T) {
	curl, origin := need(t, "curl"), startNginx(t)
	content, err := io.ReadAll(io.LimitReader(new(counting), 5<<20))
	must(t, err)
	file := save(t, filepath.Join(t.TempDir(), "file"), string(content))
	tooLarge := save(t, filepath.Join(t.TempDir(), "file"), strings.Repeat(string(content), 4))
	for _, mode := range []string{"auto", "poll"} {
		url := run(t, saveConfig(t, config(origin, "io = '"+mode+"'"))).url + "/" + mode
		check := func(want string, args ...string) {
			t.Helper()
			got, err := exec.Command(curl, append([]string{"-sS", "--noproxy", "*", "-w", "%{http_code}", url}, args...)...).CombinedOutput()
			if err != nil || !bytes.HasSuffix(got, []byte(want)) {
				t.Errorf("%s: curl %q: %v, %.200q", mode, args, err, got)
			}
		}
		check("201", "-T", file)
		check("204", "-T", file, "-H", "Transfer-Encoding: chunked")
		check("413", "-T", tooLarge)
		check("413", "-T", tooLarge, "-H", "Expect:")
		check(string(content) + "200")
		check(string(content)+"200", "--compressed")
		check(string(content)+"200", "--compressed", "--http1.0")
		check(string(content)+"200", "--http2")
		check(string(content[1024:99_000])+"206", "-r", "1024-98999")
		check("\r\n\r\n200", "-I")
		check("304", "-H", "If-None-Match: *")
	}
}

func TestIntegrationRealWebSocket(t *testing.T) {
	echo := upstream(t, websocket.Handler(func(c *websocket.Conn) { _, _ = io.Copy(c, c) }).ServeHTTP)
	p := run(t, saveConfig(t, config(strings.Replace(echo, "http", "ws", 1))))
	conn, err := websocket.Dial(strings.Replace(p.url, "http", "ws", 1), "", p.url)
	must(t, err)
	defer conn.Close()
	var got string
	must(t, websocket.Message.Send(conn, "hello"))
	if must(t, websocket.Message.Receive(conn, &got)); got != "hello" {
		t.Errorf("got %q", got)
	}
}

func TestIntegrationBenchmark(t *testing.T) {
	for _, name := range []string{"wrk", "nginx", "haproxy", "caddy"} {
		need(t, name)
	}
	bench := filepath.Join(t.TempDir(), "bench")
	must(t, build(bench, repo+"/bench"))
	output, err := exec.Command(bench, "-sluice", binary, "-rounds", "1", "-cases", "five-filters/shared/64|half-capacity").CombinedOutput()
	for _, row := range []string{"| Sluice | ", "| Sluice, poll | ", "| nginx | ", "| HAProxy | ", "| Caddy | "} {
		if err != nil || !bytes.Contains(output, []byte(row)) {
			t.Fatalf("no row %q: %v\n%s", row, err, output)
		}
	}
}
