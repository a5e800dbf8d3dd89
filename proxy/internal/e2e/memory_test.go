//go:build linux

package e2e

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/testcert"
)

// metric returns the value of a metric without labels.
func (p *process) metric(name string) float64 {
	p.Helper()
	text := fetch(p.admin + "/metrics")
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindStringSubmatch(text)
	if match == nil {
		p.Fatalf("no %s in %.200q", name, text)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	must(p.T, err)
	return value
}

// runCapped runs a gateway that may have 400 MB of data.
func runCapped(t *testing.T, path string, env ...string) *process {
	script := `ulimit -d 409600 && exec env "$@"`
	args := append([]string{"sh", "-c", script, "sh", "GOMAXPROCS=2"}, env...)
	return launch(t, append(args, binary, "run", "-c", path)...).serving()
}

func TestMemoryLimitsFollowTheRlimitAndReloads(t *testing.T) {
	t.Parallel()
	uri := saying(t, "ok")
	path := saveConfig(t, config(uri))
	p := runCapped(t, path)
	limit, budget, soft := p.metric("sluice_memory_limit_bytes"), p.metric("sluice_buffer_memory_limit_bytes"), p.metric("go_memlimit_bytes")
	if limit < 180<<20 || limit >= 260<<20 || int(budget) != int(limit)/4 || int(soft) != int(limit)*85/100 {
		t.Errorf("the limit is %.0f, the budget %.0f and Go's soft limit %.0f", limit, budget, soft)
	}
	save(t, path, config(uri, "buffer_memory = '8MB'"))
	p.expectMetric("sluice_buffer_memory_limit_bytes 8388608")
	save(t, path, config(uri, "buffer_memory = '1GB'"))
	p.awaitOutput("server.buffer_memory is lowered")
	p.expectMetric(fmt.Sprintf("sluice_buffer_memory_limit_bytes %.0f", budget))

	runCapped(t, path, "GOMEMLIMIT=123MiB").expectMetric("go_memlimit_bytes 128974848")

	p = launch(t, "sh", "-c", `ulimit -v 3000000 && GOMAXPROCS=2 exec "$0" run -c "$1"`, binary, path).serving()
	if limit := p.metric("sluice_memory_limit_bytes"); limit >= 0.65*3000000*1024 {
		t.Errorf("under a limit on address space, the limit is %.0f", limit)
	}
}

// uploadLoad is a number of clients that each begin a request and do not finish it.
type uploadLoad struct {
	filter  string
	http2   bool
	clients int
	start   []byte // what each client sends
}

func unfinishedUpload(size int) []byte {
	head := fmt.Appendf(nil, "GET /held HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n", 1<<20)
	return append(head, make([]byte, size)...)
}

// unfinishedStreams sends on each stream as much as the first window allows.
func unfinishedStreams(t *testing.T, streams, size int) []byte {
	out := bytes.NewBufferString(http2.ClientPreface)
	framer := http2.NewFramer(out, nil)
	must(t, framer.WriteSettings())
	for i := range streams {
		var block bytes.Buffer
		encoder := hpack.NewEncoder(&block)
		for _, field := range [][2]string{{":method", "PUT"}, {":scheme", "https"}, {":path", "/held"}, {":authority", "a"}} {
			must(t, encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
		}
		id := uint32(2*i + 1)
		must(t, framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndHeaders: true}))
		for range size >> 14 {
			must(t, framer.WriteData(id, false, make([]byte, 1<<14)))
		}
	}
	return out.Bytes()
}

// Each load would take over 400 MB if nothing refused it.
func TestUnfinishedUploadsEndInRefusalsUnderAMemoryCap(t *testing.T) {
	for name, load := range map[string]uploadLoad{
		"Retry":        {filter: "'Retry=1'", clients: 400, start: unfinishedUpload(1<<20 - 1)},
		"Lua":          {filter: "'Read'", clients: 400, start: unfinishedUpload(1<<20 - 1)},
		"many clients": {filter: "'Retry=1'", clients: 4000, start: unfinishedUpload(1)},
		"many fields":  {clients: 600, start: []byte("PUT /held HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n" + strings.Repeat("a:\r\n", 8000) + "\r\n")},
		"HTTP/2":       {filter: "'CacheRequestBody'", http2: true, clients: 120, start: unfinishedStreams(t, 60, 64<<10)},
	} {
		t.Run(name, load.run)
	}
}

func (load uploadLoad) run(t *testing.T) {
	if netio.DescriptorLimit() < 3*load.clients {
		t.Skip("the limit on open files is too low")
	}
	uri := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, "ok")
	})
	folder, cert := t.TempDir(), testcert.New(nil, "a")
	save(t, filepath.Join(folder, "a.pem"), cert.CertPEM+cert.KeyPEM)
	save(t, filepath.Join(folder, "filters", "Read.lua"), "function pre(x) x:body() end")
	text := config(uri, "tls.listen = '127.0.0.1:0'", "tls.certificates = [{ cert_file = 'a.pem' }]") + "filters = [" + load.filter + "]\n[lua]\ndir = 'filters'\n"
	p := runCapped(t, save(t, filepath.Join(folder, "sluice.toml"), text))
	address := strings.TrimPrefix(p.url, "http://")
	if load.http2 {
		address = p.awaitOutput(`address=(\S+) tls=true`)[1]
	}

	conns := make([]net.Conn, load.clients)
	closeAll := func() {
		for _, conn := range conns {
			if conn != nil {
				_ = conn.Close()
			}
		}
	}
	defer closeAll()
	var senders sync.WaitGroup
	for i := range conns {
		conn, err := net.Dial("tcp", address)
		must(t, err)
		conns[i] = conn
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		if load.http2 {
			conn = tls.Client(conn, &tls.Config{RootCAs: cert.Pool(), ServerName: "a", NextProtos: []string{"h2"}})
		}
		senders.Go(func() { _, _ = conn.Write(load.start) }) // a refused client may be cut off
	}
	senders.Wait()
	eventually(t, "a refusal", func() bool {
		return p.metric("sluice_buffer_memory_refused_total")+p.metric("sluice_memory_overload_refused_total") > 0
	})
	eventually(t, "it serves beside the load", func() bool { return fetch(p.url) == "200 ok" })
	closeAll()
	p.expectMetric("sluice_client_connections 0")
	p.expectMetric("sluice_buffer_memory_used_bytes 0")
	t.Logf("peak: %.0f MB resident, %.0f MB mapped", p.metric("process_resident_memory_peak_bytes")/(1<<20), p.metric("go_memstats_sys_bytes")/(1<<20))
}
