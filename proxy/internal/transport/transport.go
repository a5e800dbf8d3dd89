// Package transport is the gateway's interface towards upstreams. A protocol implements Transport.
// It moves the bytes and reports what happened; package forward has the timeouts, the failover and
// the judgement of instances.
package transport

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/upstream"
)

// MaxBuffered is the most of a body that a Stream buffers, or sends along with the headers.
const MaxBuffered = 32 << 10

// The ways in which an upstream ends a connection too early.
var (
	ErrHungUp = errors.New("it closed the connection without a whole reply")
	ErrCut    = errors.New("the connection ended before the body did")
)

var (
	// ErrRefused means that the upstream has said that it did not process the request.
	ErrRefused = errors.New("it refused the request unprocessed")
	// ErrGoneAway is ErrRefused from a connection that is ending, which says nothing of the instance's load.
	ErrGoneAway = fmt.Errorf("%w, as its connection ended", ErrRefused)
	// ErrRejected means that the request itself has likely made the upstream end the stream or the connection.
	ErrRejected = errors.New("it rejected this request without a response")
	// ErrHeadersTooLarge comes from SendHeaders, which then has sent nothing.
	ErrHeadersTooLarge = chain.Fail(http.StatusRequestHeaderFieldsTooLarge, errors.New("the headers are larger than the upstream allows"))
	// ErrNoRoom comes from Open, for an instance whose new connections were all filled by other requests.
	ErrNoRoom = errors.New("no connection had room for the request in time")

	// ErrUnsupported comes from Open, for an instance that has answered in another protocol.
	ErrUnsupported = errors.New("it speaks another protocol")
	// ErrUnproven comes from Open, for one that took the connection, did not answer, and has never spoken the protocol.
	ErrUnproven = errors.New("it may speak another protocol")
)

// ConnectionBroke tells a lost connection from a timeout or a malformed response.
func ConnectionBroke(err error) bool {
	_, bySystem := errors.AsType[*os.SyscallError](err)
	withinTLSRecord := errors.Is(err, io.ErrUnexpectedEOF)
	return bySystem || withinTLSRecord || errors.Is(err, ErrHungUp) || errors.Is(err, ErrCut)
}

// Transport is one protocol towards upstreams.
type Transport interface {
	// Carries reports whether the request is to go to the service in this protocol.
	Carries(*upstream.Service, *chain.Request) bool
	NewStream(Call) Stream
}

// Call is what a Stream may ask of its owner.
type Call interface {
	// Await calls ReadWithin until something comes. It fails at a timeout, or once the client has left.
	Await(Source) (int, error)
	// UploadWaits notes whose turn it is while SendBody runs.
	UploadWaits(forClient bool)
	// Outgoing is the request that is to be sent.
	Outgoing() *chain.Request
	// ClientConn is the client's connection. It is shared if it may carry several users.
	ClientConn() (conn *downstream.Conn, shared bool)
}

// Source is a read from an upstream that is about to be made.
type Source interface {
	// ReadWithin returns os.ErrDeadlineExceeded if nothing comes in that time.
	ReadWithin(time.Duration) (int, error)
}

// Stream is one attempt at one instance. After Close, its Call uses it for the next.
type Stream interface {
	// Reclaim looks for a connection to the service that belongs to this client. If there is one,
	// it returns its pool, and the next Open uses it.
	Reclaim(*upstream.Service, *chain.Request, upstream.Wait) *upstream.Pool
	// Open sends nothing of the request. If it succeeds, Release or Close must follow.
	Open(*upstream.Pool, upstream.Wait) error

	// SendHeaders also sends a small body that is buffered. It reports whether SendBody must follow.
	SendHeaders(*chain.Request, headers.Hop) (more bool, err error)
	// SendBody runs on a goroutine of its own.
	SendBody(*chain.Request) (readErr, writeErr error)

	// ReadHeaders reads one response's, which may be interim. Large ones count against the exchange's budget.
	ReadHeaders(*chain.Exchange, *chain.Response) error
	// Prefetch waits for more of the body, and buffers it. Buffered says how much there is. Both come before StartBody.
	Prefetch(wait time.Duration) error
	Buffered() (size int, whole bool)
	// StartBody readies the stream for TakeBuffered and Read. The bytes of the first are valid until the second.
	StartBody(trailer *chain.Header)
	TakeBuffered() ([]byte, error)
	io.Reader

	// State is valid until the next Open, and of the body until the next StartBody.
	State() *State

	// Cancel ends all calls on an open stream, from any goroutine.
	Cancel()
	// Release ends an attempt that is complete in both directions. What was taken of the body stays valid.
	Release()
	// Close ends an attempt in any state, and frees its buffers.
	Close()
}

// Rewinder is a Stream that can end with ErrRefused.
type Rewinder interface {
	// Rewind comes once SendBody has returned, and before Close. It puts what was taken of the body back into the request, and reports whether it could.
	Rewind(*chain.Exchange, *chain.Request) bool
}

// State is what a Stream reports.
type State struct {
	// Reused means that the upstream may have closed the connection before it saw this request.
	Reused bool
	// Private means that a user has signed in on the connection.
	Private bool
	// Sent means that some of the request may have arrived.
	Sent bool

	// Closing means that the upstream takes nothing more after this response.
	Closing bool
	// DeclaredLength is the response's Content-Length. BodyLength is that of the body which follows,
	// so it is 0 after a HEAD. Both can be chain.UnknownLength.
	DeclaredLength, BodyLength int64
	// UntilClose means that only the connection's end ends the body.
	UntilClose bool

	BodyReceived int64
	BodyDone     bool
}
