//go:build linux && integration

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func expectOutput(t *testing.T, want string, args ...string) {
	t.Helper()
	if got, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil || !bytes.Contains(got, []byte(want)) {
		t.Errorf("%q: %v\n%.2000s", args, err, got)
	}
}

func TestIntegrationTLSWithCurlAndH2load(t *testing.T) {
	p, folder, _ := runTLS(t, startNginx(t))
	content, err := io.ReadAll(io.LimitReader(new(counting), 3<<20))
	must(t, err)
	file, url := save(t, filepath.Join(folder, "file"), string(content)), "https://"+p.tlsAddress()
	for flag, version := range map[string]string{"--http2": "2", "--http1.1": "1.1"} {
		curl := []string{need(t, "curl"), "-sS", "--noproxy", "*", "--cacert", filepath.Join(folder, "cert.pem"), "-w", "%{http_code} %{http_version}", flag}
		expectOutput(t, "201 "+version, append(curl, "-T", file, url+"/"+version)...)
		expectOutput(t, string(content)+"200 "+version, append(curl, "-L", p.url+"/"+version)...)
		expectOutput(t, "\r\n\r\n200 "+version, append(curl, "-I", url+"/"+version)...)
		expectOutput(t, "304 "+version, append(curl, "-H", "If-None-Match: *", url+"/"+version)...)
	}
	expectOutput(t, "status codes: 2000 2xx", need(t, "h2load"), "-n", "2000", "-c", "4", "-m", "50", "-H", "Range: bytes=0-999", url+"/2")
}

func TestIntegrationABrowserSpeaksHTTP2(t *testing.T) {
	p, _, _ := runTLS(t, upstream(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `<html><body><script>document.body.textContent = "%s over " + performance.getEntriesByType("navigation")[0].nextHopProtocol</script>`, r.Header.Get("X-Forwarded-Proto"))
	}))
	args := []string{
		need(t, "chromium"), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--ignore-certificate-errors", "--user-data-dir=" + t.TempDir(),
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	expectOutput(t, "<body>https over h2", append(args, "--dump-dom", p.url)...)
}

func TestIntegrationPROXYFromHAProxy(t *testing.T) {
	origin := upstream(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Get("X-Forwarded-For")) })
	p := run(t, saveConfig(t, config(origin, "proxy_protocol = '127.0.0.1'")))
	for _, version := range []string{"send-proxy", "send-proxy-v2"} {
		address := freeAddress(t)
		text := fmt.Sprintf("listen l\nmode tcp\ntimeout connect 5s\ntimeout client 30s\ntimeout server 30s\nbind %s\nserver s %s %s\n", address, strings.TrimPrefix(p.url, "http://"), version)
		launch(t, need(t, "haproxy"), "-db", "-f", save(t, filepath.Join(t.TempDir(), "haproxy.cfg"), text))
		eventually(t, "HAProxy listens", func() bool { return strings.HasPrefix(fetch("http://"+address), "200") })
		expectOutput(t, "127.0.0.7", need(t, "curl"), "-sS", "--noproxy", "*", "--interface", "127.0.0.7", "http://"+address)
	}
}
