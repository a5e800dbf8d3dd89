package gateway

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/chain"
	"sluice/proxy/internal/http1"
)

// front is one shard's fasthttp server and its sessions.
//
// fasthttp runs each connection's request loop, and parses and checks the request line and head.
// Bodies and replies go past it, straight through the session: fasthttp would read ahead into an
// upload, answer Expect for the upstream, and regroup a reply's fields.
type front struct {
	server fasthttp.Server

	mu       sync.Mutex
	sessions map[*session]bool // true while parked
}

func newFront() *front {
	return &front{sessions: map[*session]bool{}, server: fasthttp.Server{
		Handler:        handle,
		ErrorHandler:   refuseHead,
		HeaderReceived: keepBodyForSession,
		Concurrency:    1 << 30, // server.max_connections is the limit
		ReadBufferSize: http1.MaxHead,

		WriteBufferSize:              256,
		NoDefaultServerHeader:        true,
		NoDefaultContentType:         true,
		NoDefaultDate:                true,
		DisablePreParseMultipartForm: true,
		SecureErrorLogMessage:        true,
	}}
}

func handle(ctx *fasthttp.RequestCtx) {
	s := ctx.Conn().(*headFeed).session
	header := &ctx.Request.Header
	s.feed.unanswered, ctx.Response.SkipBody = false, true
	if s.serve(ctx.Time(), header.Method(), header.RequestURI(), header.Host()); s.next != nextRequest {
		ctx.SetConnectionClose()
	}
}

var errMalformed = chain.Fail(http.StatusBadRequest, errors.New("the request line or a header is malformed, or the Host is missing or repeated"))

func refuseHead(ctx *fasthttp.RequestCtx, _ error) {
	s := ctx.Conn().(*headFeed).session
	if s.next != nextRequest {
		return // the session ended the feed, and has said all there is to say
	}
	if _, err := http1.ParseRequest(s.head, new(chain.Header), false); err != nil && !errors.Is(err, http1.ErrVersion) {
		s.refuse(badHead(err))
	} else {
		s.refuse(errMalformed)
	}
}

// keepBodyForSession makes fasthttp take the request for one without a body.
func keepBodyForSession(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
	if length := header.ContentLength(); length > 0 || length == -1 {
		header.SetContentLength(0)
	}
	return fasthttp.RequestConfig{}
}

// headFeed is the connection as fasthttp sees it: one whole head after another.
type headFeed struct {
	session    *session
	unread     []byte
	unanswered bool
}

func (f *headFeed) Read(p []byte) (int, error) {
	if len(f.unread) == 0 {
		// If fasthttp saw no end in the last head, it must not take the next for the rest of it.
		if f.unanswered {
			return 0, io.ErrUnexpectedEOF
		}
		if !f.session.awaitHead() {
			return 0, io.EOF
		}
		f.unread, f.unanswered = f.session.head, true
	}
	n := copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, nil
}

// Write drops the empty reply that fasthttp makes after the session has sent the real one.
func (f *headFeed) Write(p []byte) (int, error) { return len(p), nil }

// Close leaves the socket to the session, which may park it, or linger.
func (f *headFeed) Close() error                     { return nil }
func (f *headFeed) LocalAddr() net.Addr              { return f.session.conn.LocalAddr() }
func (f *headFeed) RemoteAddr() net.Addr             { return f.session.conn.RemoteAddr() }
func (f *headFeed) SetDeadline(time.Time) error      { return nil }
func (f *headFeed) SetReadDeadline(time.Time) error  { return nil }
func (f *headFeed) SetWriteDeadline(time.Time) error { return nil }

// wakeParked gives idle connections a last moment for a request that is already on its way.
func (f *front) wakeParked() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for s, parked := range f.sessions {
		if parked {
			_ = s.socket.SetReadDeadline(s.lastCall())
		}
	}
}

func (f *front) abortAll() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for s := range f.sessions {
		s.socket.Abort()
	}
}
