package gateway

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/testcert"
	"sluice/proxy/internal/transport"
	"sluice/router"
)

// patience bounds every wait for something that should happen.
const patience = 20 * time.Second

// variant is one way to run the wire tests.
type variant struct {
	io    string
	tls   bool // towards the upstream
	front bool // TLS from the clients
}

// protocols says on which sides the test's HTTP/1.1 text goes through a translator to HTTP/2.
type protocols struct {
	overH2 bool // From the clients.
	toH2   bool // To the upstreams.
}

// rig is a gateway between sockets that the test plays by hand.
//
// In its configs, $ROUTE is a route for everything, $URI the upstream's address, and $SERVER and
// $UPSTREAM open those tables (#$SERVER leaves that to the test). In texts on the wire, \n is CRLF and $UP is the upstream's host.
type rig struct {
	*testing.T
	variant
	protocols
	*Gateway
	vocabulary router.Vocabulary
	folder     string
	origin     *origin
	hadClient  atomic.Bool // One that speaks the variant's protocol.
}

// plainFront, in a config, keeps TLS from the clients' side.
const plainFront = "# no TLS in front\n"

func plainRig(t *testing.T, config string) *rig { return newRig(t, variant{io: netio.Poll}, config) }

func openNetwork(t testing.TB, path string) *netio.Network {
	if path == "standard" {
		return netio.OpenStandard()
	}
	network, err := netio.Open(path, 2)
	if err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	if path == netio.Uring {
		network.BatchAlways()
	}
	return network
}

func newRig(t *testing.T, v variant, config string) *rig {
	return newTranslatedRig(t, v, protocols{}, config)
}

func newTranslatedRig(t *testing.T, v variant, p protocols, config string) *rig {
	r := &rig{T: t, variant: v, protocols: p, folder: t.TempDir(), vocabulary: router.Vocabulary{Predicates: router.Predicates(), Filters: builtin.Filters(), Tallies: new(chain.Tallies), State: new(chain.State)}}
	r.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: testTLS().Certificates[0].Certificate[0]})))
	r.write("gw.pem", gatewayCert().CertPEM+gatewayCert().KeyPEM)
	r.origin = r.newOrigin("127.0.0.1:0")
	parsed, table := r.compile(config)
	var err error
	r.Gateway, err = Start(openNetwork(t, v.io), parsed, table, slog.New(slog.DiscardHandler))
	r.must(err)
	t.Cleanup(r.Close)
	return r
}

// testTLS borrows the certificate of net/http/httptest, which is for 127.0.0.1, ::1 and example.com.
var testTLS = sync.OnceValue(func() *tls.Config {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	return &tls.Config{Certificates: server.TLS.Certificates}
})

var gatewayCert = sync.OnceValue(func() *testcert.Cert { return testcert.New(nil, "gw", "127.0.0.1") })

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) write(name, text string) {
	r.must(os.WriteFile(filepath.Join(r.folder, name), []byte(text), 0o600))
}

func (r *rig) compile(config string) (*conf.Config, *router.Table) {
	r.Helper()
	config = cmp.Or(config, "$ROUTE")
	for _, table := range []string{"$SERVER", "$UPSTREAM"} {
		if !strings.Contains(config, table) {
			config += "\n" + table
		}
	}
	server := "[server]\nlisten = '127.0.0.1:0'\n"
	if r.front {
		server = "[server]\ntls.listen = '127.0.0.1:0'\ntls.certificates = [{ cert_file = 'gw.pem' }]\n"
	}
	if !strings.Contains(config, "x_forwarded") {
		server += "x_forwarded = false\n"
	}
	upstream := "[upstream]\nca_file = 'ca.pem'\n"
	if r.toH2 {
		upstream += "protocol = 'h2'\n"
	}
	text := strings.NewReplacer("#$SERVER", "", "$SERVER", server, "$UPSTREAM", upstream,
		"$ROUTE", "[[routes]]\nid = 'all'\nuri = '"+r.origin.uri+"'\n", "$URI", r.origin.uri).Replace(config)
	parsed, faults := conf.Parse(filepath.Join(r.folder, "sluice.toml"), []byte(text))
	r.must(faults.Err())
	scripts := new(builtin.Scripts).Load(parsed.Lua)
	r.must(scripts.Faults.Err())
	maps.Copy(r.vocabulary.Filters, scripts.Filters)
	table, faults := router.Compile(parsed, r.vocabulary)
	r.must(faults.Err())
	return parsed, table
}

func (r *rig) reload(config string) { r.Apply(r.compile(config)) }

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !holds(); <-time.After(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("never happened: %s", what)
		}
	}
}

func (r *rig) expectMetric(line string) {
	r.Helper()
	r.eventually("the metric "+line, func() bool {
		var text strings.Builder
		r.WriteMetrics(&text)
		return strings.Contains(text.String(), strings.ReplaceAll(line, "$UP", r.origin.host)+"\n")
	})
}

// hungUp is the cause that the gateway gives when an upstream closes without a response.
func (r *rig) hungUp() string {
	if r.toH2 {
		return transport.ErrHungUp.Error() + " (the HTTP/2 connection has ended: EOF)"
	}
	return transport.ErrHungUp.Error()
}

// origin is an upstream whose connections the test takes one by one.
type origin struct {
	net.Listener
	rig       *rig
	host, uri string
	conns     chan *peer
	served    atomic.Bool // By net/http, which needs no translator.
}

func (r *rig) newOrigin(address string) *origin {
	ln, err := net.Listen("tcp", address)
	r.must(err)
	r.Cleanup(func() { _ = ln.Close() })
	o := &origin{Listener: ln, rig: r, host: ln.Addr().String(), uri: "http://" + ln.Addr().String(), conns: make(chan *peer, 1024)}
	if r.tls {
		o.uri = "https://" + o.host
	}
	if r.toH2 {
		o.translate()
		return o
	}
	go func() {
		defer close(o.conns)
		for {
			socket, err := ln.Accept()
			if err != nil {
				return
			}
			p := r.newPeer(socket)
			if r.tls {
				p.Conn = tls.Server(socket, testTLS())
				p.in.Reset(p.Conn)
			}
			o.conns <- p
		}
	}()
	return o
}

func (o *origin) accept() *peer {
	o.rig.Helper()
	select {
	case p := <-o.conns:
		o.rig.Cleanup(func() { _ = p.socket.Close() })
		return p
	case <-time.After(patience):
		o.rig.Fatal("the upstream got no connection")
		return nil
	}
}

func (o *origin) expectNoConnection() {
	o.rig.Helper()
	if len(o.conns) > 0 {
		o.rig.Fatal("the upstream got a connection")
	}
}

// Accept lets net/http serve the origin's connections.
func (o *origin) Accept() (net.Conn, error) {
	select {
	case p, open := <-o.conns:
		if open {
			return p.Conn, p.SetDeadline(time.Time{})
		}
	case <-o.rig.Context().Done():
	}
	return nil, net.ErrClosed
}

func (o *origin) serve(handler http.HandlerFunc) {
	server := &http.Server{Handler: handler, ErrorLog: slog.NewLogLogger(slog.DiscardHandler, 0)}
	if o.rig.toH2 {
		server.Protocols = new(http.Protocols)
		server.Protocols.SetHTTP2(true)
		server.Protocols.SetUnencryptedHTTP2(true)
		o.served.Store(true)
	}
	o.rig.Cleanup(func() { _ = server.Close() })
	go server.Serve(o)
}

// peer is one end of a connection to or from the gateway.
type peer struct {
	net.Conn
	socket *net.TCPConn
	in     *bufio.Reader
	rig    *rig
}

func (r *rig) newPeer(socket net.Conn) *peer {
	_ = socket.SetDeadline(time.Now().Add(patience))
	return &peer{Conn: socket, socket: socket.(*net.TCPConn), in: bufio.NewReader(socket), rig: r}
}

// client connects and sends a text.
func (r *rig) client(text string) *peer {
	r.Helper()
	socket, err := net.Dial("tcp", r.Addr().String())
	r.must(err)
	r.Cleanup(func() { _ = socket.Close() })
	return r.newPeer(socket).start().send(text)
}

// start makes a new connection a client of the rig's kind: with TLS or not, and of either protocol.
func (p *peer) start() *peer {
	r := p.rig
	r.Helper()
	r.hadClient.Store(true)
	if r.front {
		config := &tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw"}
		if r.overH2 {
			config.NextProtos = []string{"h2"}
		}
		r.must(p.startTLS(config))
	}
	if r.overH2 {
		p.translate()
	}
	return p
}

func (p *peer) startTLS(config *tls.Config) error {
	conn := tls.Client(p.socket, config)
	p.Conn = conn
	p.in.Reset(conn)
	return conn.Handshake()
}

const (
	get      = "GET / HTTP/1.1\nHost: gw\n\n"
	getUp    = "GET / HTTP/1.1\nHost: $UP\n\n"
	ok       = "HTTP/1.1 200 OK\nContent-Length: 2\n\nok"
	okClosed = "HTTP/1.1 200 OK\nContent-Length: 2\nConnection: close\n\nok"
)

// upstreamed is a request as the upstream gets it when only its Host changes.
func upstreamed(request string) string { return strings.Replace(request, ": gw\n", ": $UP\n", 1) }

// pass sends a request on a new connection, and expects it unchanged on a new one.
func (r *rig) pass(request string) (client, upstream *peer) {
	r.Helper()
	client = r.client(request)
	return client, r.origin.accept().expect(upstreamed(request))
}

// stillWorks checks that both connections carry another exchange, with nothing left over.
func stillWorks(client, upstream *peer) {
	client.rig.Helper()
	client.send(get)
	upstream.expect(getUp).send(ok)
	client.expect(ok)
}

func (p *peer) onWire(text string) string {
	return strings.NewReplacer("\n", "\r\n", "$LF", "\n", "$UP", p.rig.origin.host).Replace(text)
}

func (p *peer) send(text string) *peer {
	p.rig.Helper()
	_, err := io.WriteString(p, p.onWire(text))
	p.rig.must(err)
	return p
}

func (p *peer) expect(text string) *peer {
	p.rig.Helper()
	expected := p.expectation(p.onWire(text))
	want := expected.text
	for i := range len(want) {
		if c, err := p.in.ReadByte(); err != nil || !expected.allows(i, c) {
			rest, _ := p.in.Peek(min(p.in.Buffered(), 300))
			p.rig.Fatalf("after %q (%v)\n got %q\nwant %.300q", want[max(i-300, 0):i], err, string(c)+string(rest), want[i:])
		}
	}
	return p
}

// expectEnd expects a clean close, with nothing before it. Over HTTP/2, a reset that cuts a body or
// stops an upload counts as one.
func (p *peer) expectEnd() {
	p.rig.Helper()
	if rest, err := io.ReadAll(p.in); len(rest) > 0 || err != nil {
		p.rig.Fatalf("want the end, got %.300q, %v", rest, err)
	}
}

// expectEndOfExchange is expectEnd where HTTP/1 must close the connection, and HTTP/2 only the stream.
func (p *peer) expectEndOfExchange() {
	p.rig.Helper()
	if translated, ok := p.Conn.(*translator); ok {
		translated.endWithStream()
	}
	p.expectEnd()
}

// expectGone expects a close or a reset.
func (p *peer) expectGone() {
	p.rig.Helper()
	_, _ = p.rest()
}

// rest is expectGone, and returns what came before the end, and how it ended.
func (p *peer) rest() (string, error) {
	p.rig.Helper()
	rest, err := io.ReadAll(p.in)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.rig.Fatalf("the connection stayed open, after %.300q", rest)
	}
	return string(rest), err
}

// reset resets the connection, or over HTTP/2 only the stream if one is open.
func (p *peer) reset() {
	if translated, ok := p.Conn.(*lane); ok {
		translated.reset()
		return
	}
	if translated, ok := p.Conn.(*translator); ok && translated.cancel() {
		return
	}
	_ = p.socket.SetLinger(0)
	_ = p.socket.Close()
}

func (p *peer) closeWrite() {
	if translated, ok := p.Conn.(*translator); ok {
		p.rig.must(translated.CloseWrite())
		return
	}
	if secure, ok := p.Conn.(*tls.Conn); ok {
		p.rig.must(secure.CloseWrite())
	}
	p.rig.must(p.socket.CloseWrite())
}

func (p *peer) reply() (*http.Response, string) {
	p.rig.Helper()
	reply, err := http.ReadResponse(p.in, nil)
	p.rig.must(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	p.rig.must(err)
	return reply, string(body)
}

// expectError expects the gateway's own error reply.
func (p *peer) expectError(status int) *peer {
	p.rig.Helper()
	reply, body := p.reply()
	var fields struct {
		Timestamp time.Time
		Status    int
		Error     string
		RequestID string
	}
	err := json.Unmarshal([]byte(body), &fields)
	if err != nil || reply.StatusCode != status || fields.Status != status || fields.Error != http.StatusText(status) ||
		fields.RequestID == "" || fields.Timestamp.IsZero() || strings.Contains(body, "127.0.0.1") {
		p.rig.Fatalf("want the error %d, got %s %s (%v)", status, reply.Status, body, err)
	}
	return p
}
