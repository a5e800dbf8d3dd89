package gateway

import (
	"errors"
	"io"
	"time"

	"sluice/chain"
)

var errHeadsDiffer = errors.New("the next one's head does not agree with the first")

// lateFailover is the body of a response whose head was passed on alone. If the connection breaks
// before the first byte, the body comes from another instance whose head agrees.
type lateFailover struct {
	trip *trip
	// Filters go on to change both messages, so this is what was on the wire.
	request                     chain.Request // without its header
	requestLines, responseLines headerLines
	status                      int
	length                      int64

	begun bool
	err   error // why it failed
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

// lateBody returns the stream for a body of which nothing has come yet.
func (t *trip) lateBody() io.Reader {
	l, request := &t.late, t.request
	bodiless := request.Length == 0 && len(request.Body) == 0
	// Another instance would not know the user who has signed in on a private connection.
	if t.service.Size() == 1 || t.had.elsewhere || !replayable(request) || !bodiless || t.conn.Private {
		return &t.body
	}
	l.trip, l.status, l.length = t, t.status, t.facts.Length
	l.request = chain.Request{
		Method: request.Method, Path: request.Path, Query: request.Query, PreserveHost: request.PreserveHost,
		OriginalPath: request.OriginalPath, OriginalHost: request.OriginalHost,
	}
	l.requestLines = l.requestLines.with(&request.Header)
	l.responseLines = l.responseLines.with(&t.response.Header)
	return l
}

func (l *lateFailover) reset() {
	if t := l.trip; t != nil {
		t.request, t.response = &t.flight.x.Request, &t.flight.x.Response
		*l = lateFailover{requestLines: l.requestLines.emptied(), responseLines: l.responseLines.emptied()}
	}
}

func (l *lateFailover) Read(p []byte) (int, error) {
	if l.err != nil {
		return 0, l.err
	}
	body := &l.trip.body
	n, err := body.Read(p)
	if l.begun || body.Received > 0 || !connectionBroke(err) {
		return n, err
	}
	l.begun = true
	if err := l.failOver(err); err != nil {
		l.err = asBodyError(err)
		l.trip.notifyWatchers(upstreamAtFault(err))
		return 0, l.err
	}
	return body.Read(p)
}

// asBodyError keeps only the text of a cause. One that wraps io.EOF would pass for the body's proper end.
func asBodyError(err error) error {
	if clientHasGone(err) {
		return errClientGone
	}
	return errors.New("the instance broke off after its head, and no other gave the body: " + err.Error())
}

// failOver starts the trip's body anew. If it cannot, it has counted each failure against its instance.
func (l *lateFailover) failOver(cause error) error {
	t, f := l.trip, l.trip.flight
	f.endAttempt(cause)
	l.request.Header = l.requestLines.header()
	t.request, t.response = &l.request, new(chain.Response)
	// A stream can be silent for minutes, and by then an instance's address may be another service's.
	t.service = f.gateway.chosenService(f.gateway.snapshot.Load(), *t.endpoint)
	if again, err := t.afterBrokenAttempt(&f.x, cause); !again {
		return err
	}
	if err := t.tryInstances(&f.x, nil); err != nil {
		return err
	}
	if !l.headsAgree() {
		t.lease.Answered()
		return errHeadsDiffer
	}
	trailer := &f.x.Response.Trailer
	trailer.Clear() // the first instance may have got that far
	t.body.Start(&t.in, t.bodyFraming(), trailer)
	t.lastRead = time.Since(f.x.Start)
	t.lease.Responding(t.facts.Length < 0)
	return nil
}

func (l *lateFailover) headsAgree() bool {
	t, first := l.trip, l.responseLines.header()
	lengthFits := l.length < 0 || t.facts.Length == l.length
	return t.status == l.status && lengthFits && fieldsAgree(&first, &t.response.Header)
}
