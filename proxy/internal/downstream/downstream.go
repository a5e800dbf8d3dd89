// Package downstream is the gateway's interface towards clients. A protocol implements Client for
// each request, and takes the request through a pipeline.Pipeline.
package downstream

import (
	"crypto/tls"
	"errors"
	"net/http"
	"net/netip"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/upstream"
)

// Conn is what requests know of the connection that they came on.
type Conn struct {
	// Peer is the other end, or the client that a PROXY header names.
	Peer  netip.AddrPort
	Shard int
	// TLS is nil on a plain connection.
	TLS    *tls.ConnectionState
	Socket upstream.Socket
	// Multiplexed is true if it carries several requests at once.
	Multiplexed bool
	Pinned      upstream.PinnedConns
}

// Client is the client's side of one request. The request's body is its message's Stream.
type Client interface {
	// Gone reports whether the client has left. Ask at most every PollInterval.
	Gone() bool
	// HungUp reports whether it has at least finished sending.
	HungUp() bool
	// CancelCause is the failure of a request that its protocol has cancelled.
	CancelCause() error

	// AwaitsContinue reports that it sends no body before SendContinue, which otherwise does nothing.
	AwaitsContinue() bool
	SendContinue()
	// SendInterim passes a 1xx response on. A client that is gone is found out later.
	SendInterim(*chain.Response)

	// BeginUpload tells that another goroutine will read the body. InterruptUpload ends such a read,
	// and all later ones until ResumeUpload.
	BeginUpload()
	InterruptUpload()
	ResumeUpload()

	// BodyBytes returns the sizes of both bodies so far.
	BodyBytes() (received, sent int64)
}

// PollInterval is how often the client is checked while the upstream is silent.
const PollInterval = 500 * time.Millisecond

// StatusClientGone is counted, as nginx counts it, for a client that left before its response. It is never sent.
const StatusClientGone = 499

// Failures that a client causes.
var (
	ErrClientGone = chain.Fail(StatusClientGone, errors.New("the client left"))
	ErrSlowBody   = chain.Fail(http.StatusRequestTimeout, errSlowBody)

	errSlowBody = errors.New("the body stopped arriving, or came slower than server.min_upload_rate")
)

// IsGone reports whether a failure stands for a client that has left.
func IsGone(err error) bool {
	failure, known := errors.AsType[*chain.Failure](err)
	return known && failure.Status == StatusClientGone
}

// IsSlowBody reports whether ErrSlowBody has caused a failure.
func IsSlowBody(err error) bool { return errors.Is(err, errSlowBody) }

// Within reports whether a peer's address is in one of the networks.
func Within(networks []netip.Prefix, address netip.Addr) bool {
	for _, network := range networks {
		if network.Contains(address) {
			return true
		}
	}
	return false
}
