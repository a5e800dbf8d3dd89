package gateway

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/http1"
	"sluice/proxy/internal/secret"
)

var errHeadsDiffer = errors.New("the next one's head does not agree with the first")

// lateFailover is the body of a response whose head was passed on alone. If the connection breaks
// before the first byte, the body comes from another instance whose head agrees.
type lateFailover struct {
	trip *trip
	// Filters go on to change both messages, so these are copies of what was on the wire.
	request                      chain.Request // without its header
	requestFields, bindingFields []byte
	status                       int
	length                       int64

	begun bool
	err   error // why it failed
}

// lateBody returns the stream for a body of which nothing has come yet.
func (t *trip) lateBody() io.Reader {
	x, request := &t.flight.x, t.request
	bodiless := len(request.Body) == 0 && !t.upload.running
	// Another instance would not know the user who has signed in on this connection.
	if t.service.Size() == 1 || t.had.elsewhere || !replayable(request) || !bodiless || t.conn.Private {
		return &t.body
	}
	requestFields, requestErr := keepFields(x, &request.Header, func([]byte) bool { return true })
	bindingFields, bindingErr := keepFields(x, &x.Response.Header, bindsBody)
	if requestErr != nil || bindingErr != nil {
		return &t.body
	}
	t.late = lateFailover{
		trip: t,
		request: chain.Request{
			Method: request.Method, Path: request.Path, Query: request.Query, PreserveHost: request.PreserveHost,
			OriginalPath: request.OriginalPath, OriginalHost: request.OriginalHost,
		},
		requestFields: requestFields,
		bindingFields: bindingFields,
		status:        t.status,
		length:        t.facts.Length,
	}
	return &t.late
}

func keepFields(x *chain.Exchange, header *chain.Header, wanted func(name []byte) bool) ([]byte, error) {
	lines := x.Scratch()
	for i := range header.Len() {
		if wanted(header.Name(i)) {
			lines = append(lines, header.Line(i)...)
		}
	}
	if err := reserveHead(x, lines); err != nil {
		return nil, err
	}
	return x.Keep(lines), nil
}

var bindingNames = [...]string{"Age", "Cache-Control", "Digest", "ETag", "Last-Modified", "Link", "Location", "Repr-Digest", "Vary"}

// bindsBody is true of a field that would be wrong for the body of another response: it says how
// to read or store the body, or it hands out a session that the body may belong to.
func bindsBody(name []byte) bool {
	const family = "Content-"
	if len(name) > len(family) && chain.EqualFold(name[:len(family)], family) {
		return !chain.EqualFold(name, "Content-Length") // which a head without one allows
	}
	listed := slices.ContainsFunc(bindingNames[:], func(binding string) bool { return chain.EqualFold(name, binding) })
	return listed || secret.IsName(string(name))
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
		l.trip.notifyWatchers(!errors.Is(l.err, errClientGone))
		return 0, l.err
	}
	return body.Read(p)
}

// asBodyError keeps only the text of a cause. One that wraps io.EOF would pass for the body's proper end.
func asBodyError(err error) error {
	if failure, known := errors.AsType[*chain.Failure](err); known && failure.Status == statusClientGone {
		return errClientGone
	}
	return errors.New("the instance broke off after its head, and no other gave the body: " + err.Error())
}

// failOver starts the trip's body anew. If it cannot, each instance has had its due.
func (l *lateFailover) failOver(cause error) error {
	t, f := l.trip, l.trip.flight
	f.endAttempt(cause)
	request, response := l.request, chain.Response{}
	request.Header.AddLines(l.requestFields)
	t.request, t.response = &request, &response
	// A stream can be silent for minutes, and by then an instance's address may be another service's.
	t.service = f.gateway.chosenService(f.gateway.snapshot.Load(), *t.endpoint)
	if again, err := t.afterBrokenAttempt(&f.x, cause); !again {
		return err
	}
	if err := t.tryInstances(&f.x, nil); err != nil {
		return err
	}
	if !l.agreesWith(&response, t.facts) {
		t.lease.Answered()
		return errHeadsDiffer
	}
	t.body.Start(&t.in, t.facts, &f.x.Response.Trailer)
	t.lastRead = time.Since(f.x.Start)
	t.lease.Responding(t.facts.Length < 0)
	return nil
}

func (l *lateFailover) agreesWith(other *chain.Response, facts http1.Facts) bool {
	if other.Status != l.status || (l.length >= 0 && facts.Length != l.length) {
		return false
	}
	var first chain.Header
	first.AddLines(l.bindingFields)
	return slices.Equal(bindings(&first), bindings(&other.Header))
}

// bindings lists the binding fields in a form that ignores their order and the case of their names.
func bindings(header *chain.Header) (fields []string) {
	for i := range header.Len() {
		if name := header.Name(i); bindsBody(name) {
			fields = append(fields, string(bytes.ToLower(name))+":"+string(header.Value(i)))
		}
	}
	slices.Sort(fields)
	return fields
}
