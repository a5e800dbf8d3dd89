package http2server

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/pipeline"
)

// stream is the client's side of one HTTP/2 request.
type stream struct {
	w       http.ResponseWriter
	r       *http.Request
	copier  *http1.Copier
	trailer *chain.Header
	stall   time.Duration
	memory  streamMemory

	received            atomic.Int64
	sent                int64
	slow, responseMoved atomic.Bool
	writing             *time.Timer // runs while a Write waits

	mu           sync.Mutex
	over         bool        // w must not be touched any more
	waiting      bool        // a Read is
	reading      *time.Timer // runs meanwhile
	waitingSince time.Time
	readTimeout  time.Duration
	rate         downstream.UploadRate
}

// serveStream answers a request, and reports whether the response is whole.
func (c *conn) serveStream(w http.ResponseWriter, r *http.Request) (whole bool) {
	defer func() {
		if value := recover(); value != nil {
			c.client.LogPanic(value)
		}
	}()
	s := &stream{w: w, r: r, copier: c.server.copier}
	refusal := s.memory.reserve(c, r)
	defer s.memory.release()
	if refusal != nil {
		defer c.refusing.Add(-1)
		if c.refusing.Add(1) > MaxRefusedStreams {
			return false
		}
	}
	request := c.server.pipeline.Begin(&c.client.Info, s, time.Now())
	defer s.end()
	defer request.Finish()
	s.run(request, refusal)
	if !request.Uploading() && request.Exchange.Response.Stream != s {
		s.memory.endBody()
	}
	whole = s.respond(request)
	if whole && request.Uploading() {
		s.hurryUpload()
	}
	if refusal != nil {
		_, _ = s.Write(nil) // So that it counts as on its way until the client has taken it.
	}
	return whole
}

// run leaves the response in the exchange.
func (c *stream) run(request *pipeline.Request, refusal error) {
	x, settings := &request.Exchange, &request.Config().Server
	c.trailer = &x.Request.Trailer
	c.stall = settings.StallTimeout
	c.readTimeout = c.stall
	c.rate = downstream.NewUploadRate(c.r.ContentLength, settings.MinUploadRate, c.stall)

	method := x.Keep(append(x.Scratch(), c.r.Method...))
	target := x.Keep(append(x.Scratch(), c.r.RequestURI...))
	err := cmp.Or(c.readHead(request, method, target), refusal)
	request.Received(method, target, "HTTP/2.0")
	if err == nil {
		err = c.startBody(&x.Request.Message)
	}
	if err != nil {
		request.Refuse(err)
	} else {
		request.Run()
	}
}

// readHead writes the fields out as HTTP/1.1, so that one parser and one set of rules serve both protocols.
func (c *stream) readHead(request *pipeline.Request, method, target []byte) error {
	x, r := &request.Exchange, c.r
	if r.Method == http.MethodConnect {
		return http1.ErrConnect
	}
	if !chain.ValidName(method) || r.Host == "" || !httpguts.ValidHostHeader(r.Host) || len(target) == 0 ||
		strings.ContainsFunc(r.RequestURI, func(r rune) bool { return r <= ' ' || r == 0x7f }) || (target[0] != '/' && r.RequestURI != "*") {
		return http1.ErrMalformed
	}
	if fieldsSize(r.Header) > http1.MaxHead { // before a copy is made of what a few bytes have expanded to
		return http1.Refusal(http1.ErrHeadTooLarge)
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
	head = append(head, "\r\n"...)
	if len(method)+len(target)+len(head)-len("**") > http1.MaxHead {
		return http1.Refusal(http1.ErrHeadTooLarge)
	}
	if err := headers.Reserve(x, head); err != nil {
		return err
	}
	whole := http1.RequestHead{Text: head, Method: method, Target: target, Host: host}
	_, err := whole.Read(&x.Request, request.Trusted)
	return err
}

func fieldsSize(header http.Header) (size int) {
	for name, values := range header {
		for _, value := range values {
			size += len(name) + len(value)
		}
	}
	return size
}

// respond sends the exchange's response, and reports whether it is whole.
func (c *stream) respond(request *pipeline.Request) bool {
	r := &request.Exchange.Response
	if !request.CheckResponse() {
		return false
	}
	framing := http1.ResponseFraming(r, c.r.Method == http.MethodHead, true)
	c.writeHead(r, framing.Length)
	if framing.HeadOnly {
		return true
	}
	var readErr, writeErr error
	if r.Stream == nil && len(r.Body) <= BufferedResponse {
		_, writeErr = c.w.Write(r.Body)
		c.sent += int64(len(r.Body))
	} else if _, writeErr = c.Write(r.Body); writeErr == nil && r.Stream != nil {
		readErr, writeErr = c.copier.SendRest(c, &r.Message, http1.Framing{Length: framing.Length})
	}
	request.NoteSendErrors(readErr, writeErr)
	for i := range r.Trailer.Len() {
		name := http.TrailerPrefix + string(r.Trailer.Name(i))
		c.w.Header()[name] = append(c.w.Header()[name], string(r.Trailer.Value(i)))
	}
	return readErr == nil && writeErr == nil
}

// BufferedResponse is what net/http takes without waiting, and sends together with the stream's end.
const BufferedResponse = 4 << 10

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
		c.responseMoved.Store(true)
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

func (c *stream) SendInterim(r *chain.Response) {
	if r.Status != http.StatusContinue { // net/http answers Expect when the body is first read
		c.writeHead(r, chain.UnknownLength)
		clear(c.w.Header())
	}
}

func (c *stream) Gone() bool                  { return c.r.Context().Err() != nil }
func (c *stream) HungUp() bool                { return c.Gone() }
func (c *stream) InterruptUpload()            { _ = c.r.Body.Close() }
func (c *stream) BodyBytes() (in, sent int64) { return c.received.Load(), c.sent }
func (c *stream) AwaitsContinue() bool        { return false }
func (c *stream) SendContinue()               {}
func (c *stream) BeginUpload()                {}
func (c *stream) ResumeUpload()               {}
