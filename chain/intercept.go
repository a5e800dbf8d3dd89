package chain

import (
	"bytes"
	"io"
	"iter"

	"sluice/conf"
)

// Interceptor stands in for the call of an upstream, as a cache does. It runs when the pre phase of
// every filter is through, and the post phase of every filter runs on the response that it leaves.
type Interceptor interface {
	Intercept(*Exchange, Upstream) error
}

type interceptorKey struct{}

// Intercept puts an interceptor in front of the upstream of this route, or of one that the request is
// forwarded to. Call it in the pre phase. The latest one counts, and none for a fallback or an error_path.
func (x *Exchange) Intercept(interceptor Interceptor) { x.SetValue(interceptorKey{}, interceptor) }

// interceptor returns nil unless the next step is the call of an upstream.
func (x *Exchange) interceptor() Interceptor {
	if len(x.values) == 0 || x.Endpoint == nil || x.Endpoint.Kind == conf.Forward || x.Endpoint.Kind == conf.NoOp {
		return nil
	}
	interceptor, _ := x.Value(interceptorKey{}).(Interceptor)
	return interceptor
}

// Upstream is the call that an Interceptor stands in for, and what led up to it.
type Upstream struct {
	x        *Exchange
	endpoint Endpoint
}

// Call sends the request, and leaves a response or returns the failure. A request without a body can
// be sent again.
func (u Upstream) Call() error { return u.endpoint.Serve(u.x) }

// ClientRequest returns what the client sent, beside the request's OriginalPath and OriginalHost.
func (u Upstream) ClientRequest() (method, query []byte, hasBody bool) {
	return u.x.original.method, u.x.original.query, u.x.original.hasBody
}

// ClientFields yields the name and value of each header line as the client sent it.
func (u Upstream) ClientFields() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for line := range bytes.Lines(u.x.Request.Header.text[:u.x.Request.Header.receivedEnd]) {
			name, value, _ := bytes.Cut(line, []byte(":"))
			if !yield(name, bytes.Trim(value, " \t\r\n")) {
				return
			}
		}
	}
}

// Surrounded reports whether a filter's Around phase will judge the response, as Retry does.
func (u Upstream) Surrounded() bool { return len(u.x.held) > 0 }

// Pinned reports whether the upstream may know the caller by the connection, as with NTLM.
func (u Upstream) Pinned() bool {
	endpoint, ok := u.endpoint.(interface{ Pinned() bool })
	return ok && endpoint.Pinned()
}

// Abandoned returns a failure if the client has left.
func (u Upstream) Abandoned() error {
	if endpoint, ok := u.endpoint.(interface{ Abandoned() error }); ok {
		return endpoint.Abandoned()
	}
	return nil
}

// Defer closes something when the exchange ends, even if a retry has thrown its attempt away.
func (u Upstream) Defer(closer io.Closer) { u.x.closers = append(u.x.closers, closer) }

// Reviewer hears what became of the response that an Interceptor left.
type Reviewer interface {
	// Review comes once. If kept, every post phase has run and the response may still be changed.
	// Else a retry, a fallback or a failure has thrown it away.
	Review(kept bool)
}

// AfterPost asks for the Review.
func (u Upstream) AfterPost(reviewer Reviewer) { u.x.reviewer = reviewer }

func (x *Exchange) review(kept bool) {
	if reviewer := x.reviewer; reviewer != nil {
		x.reviewer = nil
		reviewer.Review(kept)
	}
}
