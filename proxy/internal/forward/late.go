package forward

import (
	"errors"
	"io"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/transport"
)

var errHeadsDiffer = errors.New("the next one's head does not agree with the first")

// lateFailover is the body of a response whose headers were passed on alone. If the connection breaks
// before the first byte, the body comes from another instance whose headers agree.
type lateFailover struct {
	call *Call
	// Filters go on to change both messages, so this is what was on the wire.
	request                     chain.Request // Its header is in requestLines.
	requestLines, responseLines headerLines
	status                      int
	length                      int64

	begun bool
	err   error // Why it failed.
}

// headerLines point into a header, whose text outlasts changes to its fields.
type headerLines [][]byte

// maxKeptLines is the most room that a pooled headerLines keeps.
const maxKeptLines = 128

func (lines headerLines) with(header *chain.Header) headerLines {
	for i := range header.Len() {
		lines = append(lines, header.Line(i))
	}
	return lines
}

func (lines headerLines) header() (header chain.Header) {
	for _, line := range lines {
		header.AddLines(line)
	}
	return header
}

func (lines headerLines) emptied() headerLines {
	if cap(lines) > maxKeptLines {
		return nil
	}
	clear(lines)
	return lines[:0]
}

func (c *Call) mayFailOverLate() bool {
	// Another instance would not know the user who has signed in on a private connection.
	private := c.stream.State().Private
	return c.service.Size() > 1 && !c.repeated.elsewhere && replayable(c.request) && c.request.Trailer.Len() == 0 && !private
}

// start returns the stream for a body of which nothing has come yet.
func (l *lateFailover) start(c *Call) io.Reader {
	request := c.request
	l.call = c
	l.status = c.status
	l.length = c.stream.State().DeclaredLength
	l.request = chain.Request{
		Message: chain.Message{Body: request.Body, Length: request.Length},
		Method:  request.Method, Path: request.Path, Query: request.Query, PreserveHost: request.PreserveHost,
		OriginalPath: request.OriginalPath, OriginalHost: request.OriginalHost,
	}
	l.requestLines = l.requestLines.with(&request.Header)
	l.responseLines = l.responseLines.with(&c.response.Header)
	return l
}

func (l *lateFailover) reset() {
	c := l.call
	if c == nil {
		return
	}
	c.request = &c.x.Request
	c.response = &c.x.Response
	*l = lateFailover{requestLines: l.requestLines.emptied(), responseLines: l.responseLines.emptied()}
}

func (l *lateFailover) Read(p []byte) (int, error) {
	if l.err != nil {
		return 0, l.err
	}
	stream := l.call.stream
	n, err := stream.Read(p)
	if l.begun || stream.State().BodyReceived > 0 || !transport.ConnectionBroke(err) {
		return n, err
	}
	l.begun = true
	if err := l.failOver(err); err != nil {
		l.err = asBodyError(err)
		l.call.notifyWatchers(upstreamAtFault(err))
		return 0, l.err
	}
	return stream.Read(p)
}

// failOver starts the call's body anew. If it cannot, it has counted each failure against its instance.
func (l *lateFailover) failOver(cause error) error {
	c := l.call
	c.observer.AttemptEnded(c.status, cause)
	_ = c.endUpload() // It reads the first request, whose body is buffered.
	l.request.Header = l.requestLines.header()
	c.request = &l.request
	c.response = new(chain.Response)
	// A stream can be silent for minutes, and by then an instance's address may be another service's.
	c.service = c.forwarder.CurrentService(*c.endpoint)
	if again, err := c.afterBrokenAttempt(cause); !again {
		return err
	}
	if err := c.tryInstances(); err != nil {
		return err
	}
	if !l.headersAgree() {
		c.lease.Answered()
		return errHeadsDiffer
	}
	trailer := &c.x.Response.Trailer
	trailer.Clear() // The first instance may have got that far.
	c.stream.StartBody(trailer)
	c.noteResponding()
	return nil
}

func (l *lateFailover) headersAgree() bool {
	c := l.call
	first := l.responseLines.header()
	lengthFits := l.length < 0 || c.stream.State().DeclaredLength == l.length
	return c.status == l.status && lengthFits && fieldsAgree(&first, &c.response.Header)
}

// asBodyError keeps only the text of a cause. One that wraps io.EOF would pass for the body's proper end.
func asBodyError(err error) error {
	if downstream.IsGone(err) {
		return downstream.ErrClientGone
	}
	return errors.New("the instance broke off after its head, and no other gave the body: " + err.Error())
}
