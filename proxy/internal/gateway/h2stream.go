package gateway

import (
	"cmp"
	"maps"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"sluice/chain"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
)

// stream is the client's side of one HTTP/2 request.
type stream struct {
	w       http.ResponseWriter
	r       *http.Request
	trailer *chain.Header
	stall   time.Duration
	held    streamMemory

	received         atomic.Int64
	sent             int64
	slow, replyMoved atomic.Bool
	writing          *time.Timer // runs while a Write waits

	mu           sync.Mutex
	over         bool        // w must not be touched any more
	waiting      bool        // a Read is
	reading      *time.Timer // runs meanwhile
	waitingSince time.Time
	readPatience time.Duration
	pace         uploadPace
}

// serveStream answers a request, and reports whether the reply is whole.
func (m *multiplex) serveStream(w http.ResponseWriter, r *http.Request) (whole bool) {
	s := m.session
	defer func() {
		if value := recover(); value != nil {
			s.gateway.log.Error("a request ended in a panic", "cause", value, "stack", string(debug.Stack()))
		}
	}()
	c := &stream{w: w, r: r}
	refusal := c.held.reserve(m, r)
	defer c.held.release()
	if refusal != nil {
		defer m.refusing.Add(-1)
		if m.refusing.Add(1) > maxRefusedStreams {
			return false
		}
	}
	f := s.newFlight(time.Now())
	c.trailer, c.stall = &f.x.Request.Trailer, f.snapshot.config.Server.StallTimeout
	f.client, f.caller, c.readPatience = client{}, c, c.stall
	c.pace = newUploadPace(r.ContentLength, f.snapshot.config.Server.MinUploadRate, c.stall)
	defer c.end()
	defer f.finish()

	method, target := f.x.Keep(append(f.x.Scratch(), r.Method...)), f.x.Keep(append(f.x.Scratch(), r.RequestURI...))
	err := cmp.Or(c.readHead(f, method, target), refusal)
	if f.beginRecord(method, target, "HTTP/2.0"); err == nil {
		err = c.startBody(&f.x.Request.Message)
	}
	if err != nil {
		f.refuse(err)
	} else {
		f.routeAndTrace()
	}
	if !f.trip.upload.running && f.x.Response.Stream != c {
		c.held.endBody()
	}
	if whole = c.reply(f); whole && f.trip.upload.running {
		c.hurryUpload()
	}
	if refusal != nil {
		_, _ = c.Write(nil) // so that it counts as on its way until the client has taken it
	}
	return whole
}

// readHead writes the fields out as HTTP/1.1, so that one parser and one set of rules serve both protocols.
func (c *stream) readHead(f *flight, method, target []byte) error {
	x, r := &f.x, c.r
	if r.Method == http.MethodConnect {
		return errConnect
	}
	if !chain.ValidName(method) || r.Host == "" || !httpguts.ValidHostHeader(r.Host) || len(target) == 0 ||
		strings.ContainsFunc(r.RequestURI, func(r rune) bool { return r <= ' ' || r == 0x7f }) || (target[0] != '/' && r.RequestURI != "*") {
		return errMalformed
	}
	if fieldsSize(r.Header) > http1.MaxHead { // before a copy is made of what a few bytes have expanded to
		return badHead(http1.ErrHeadTooLarge)
	}
	host := x.Keep(append(x.Scratch(), r.Host...))
	head := append(append(append(x.Scratch(), "* * HTTP/1.1\r\nHost: "...), host...), "\r\n"...)
	names := slices.AppendSeq(make([]string, 0, 32), maps.Keys(r.Header))
	slices.Sort(names)
	for _, name := range names {
		for _, value := range r.Header[name] {
			if name != "Host" {
				head = append(append(append(append(head, name...), ": "...), value...), "\r\n"...)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.Trailer)) {
		head = append(append(append(head, "Trailer: "...), name...), "\r\n"...)
	}
	if head = append(head, "\r\n"...); len(method)+len(target)+len(head)-len("**") > http1.MaxHead {
		return badHead(http1.ErrHeadTooLarge)
	}
	if err := headers.Reserve(x, head); err != nil {
		return err
	}
	return f.readHead(head, method, target, host)
}

func fieldsSize(header http.Header) (size int) {
	for name, values := range header {
		for _, value := range values {
			size += len(name) + len(value)
		}
	}
	return size
}

// reply sends the exchange's response, and reports whether it is whole.
func (c *stream) reply(f *flight) bool {
	r := &f.x.Response
	if !f.settleStatus() {
		return false
	}
	framing := replyFraming(r, c.r.Method == http.MethodHead, true)
	c.writeHead(r, framing.Length)
	if framing.HeadOnly {
		return true
	}
	var readErr, writeErr error
	if r.Stream == nil && len(r.Body) <= bufferedReply {
		_, writeErr = c.w.Write(r.Body)
		c.sent += int64(len(r.Body))
	} else if _, writeErr = c.Write(r.Body); writeErr == nil && r.Stream != nil {
		readErr, writeErr = f.gateway.copier.SendRest(c, &r.Message, http1.Framing{Length: framing.Length})
	}
	f.noteSendErrors(readErr, writeErr)
	for i := range r.Trailer.Len() {
		name := http.TrailerPrefix + string(r.Trailer.Name(i))
		c.w.Header()[name] = append(c.w.Header()[name], string(r.Trailer.Value(i)))
	}
	return readErr == nil && writeErr == nil
}

// bufferedReply is what net/http takes without waiting, and sends together with the stream's end.
const bufferedReply = 4 << 10

func (c *stream) writeHead(r *chain.Response, length int64) {
	header := c.w.Header()
	http1.CopyFields(header, &r.Header, length)
	for _, name := range [...]string{"Content-Type", "Date", "Content-Length"} {
		if _, has := header[name]; !has {
			header[name] = nil // or net/http would make one up
		}
	}
	c.w.WriteHeader(r.Status)
}

// Write sends a piece of the body at once, under the stall timeout.
func (c *stream) Write(p []byte) (n int, err error) {
	if c.writing == nil {
		c.writing = time.AfterFunc(c.stall, c.writeStalled)
	}
	defer c.writing.Stop()
	// In parts, since the timeout is on a lack of progress.
	for first := true; err == nil && (first || n < len(p)); first = false {
		c.writing.Reset(c.stall)
		c.replyMoved.Store(true)
		var written int
		if written, err = c.w.Write(p[n:min(len(p), n+64<<10)]); err == nil {
			err = http.NewResponseController(c.w).Flush()
		}
		n += written
	}
	c.sent += int64(n)
	return n, err
}

func (c *stream) writeStalled() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.over {
		_ = http.NewResponseController(c.w).SetWriteDeadline(time.Unix(1, 0))
	}
}

func (c *stream) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.over = true
}

func (c *stream) sendInterim(r *chain.Response) {
	if r.Status != http.StatusContinue { // net/http answers Expect when the body is first read
		c.writeHead(r, chain.UnknownLength)
		clear(c.w.Header())
	}
}

func (c *stream) gone() bool                  { return c.r.Context().Err() != nil }
func (c *stream) hungUp() bool                { return c.gone() }
func (c *stream) interrupt()                  { _ = c.r.Body.Close() }
func (c *stream) bodyBytes() (in, sent int64) { return c.received.Load(), c.sent }
func (c *stream) awaitsContinue() bool        { return false }
func (c *stream) allowBody()                  {}
func (c *stream) beginUpload()                {}
func (c *stream) resume()                     {}
