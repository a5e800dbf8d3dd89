package pipeline

import (
	"errors"
	"net/http"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
)

// Received tells the observers of the request, as the client sent it. Without any, no Record is kept.
func (r *Request) Received(method, target []byte, protocol string) {
	r.isGRPC = r.Exchange.Request.IsGRPC()
	if len(r.snapshot.observers) == 0 {
		return
	}
	r.record = Record{
		Exchange: &r.Exchange, Config: r.snapshot.config,
		Method: method, Target: target, Protocol: protocol, Attempts: r.record.Attempts[:0],
	}
	for _, observer := range r.snapshot.observers {
		observer.Began(&r.record)
	}
}

// AttemptBegan implements forward.AttemptObserver.
func (r *Request) AttemptBegan(instance string, outgoing *chain.Header) {
	if r.record.Exchange == nil {
		return
	}
	r.record.Attempts = append(r.record.Attempts, Attempt{Instance: instance, Began: time.Since(r.Exchange.Start)})
	r.record.Outgoing = outgoing
	for _, observer := range r.snapshot.observers {
		observer.Sending(&r.record)
	}
}

// AttemptConnected implements forward.AttemptObserver.
func (r *Request) AttemptConnected() {
	if attempts := r.record.Attempts; len(attempts) > 0 {
		attempts[len(attempts)-1].Connected = time.Since(r.Exchange.Start)
	}
}

// AttemptEnded implements forward.AttemptObserver.
func (r *Request) AttemptEnded(status int, err error) {
	if attempts := r.record.Attempts; len(attempts) > 0 {
		last := &attempts[len(attempts)-1]
		last.Ended = time.Since(r.Exchange.Start)
		last.Status = status
		last.Err = err
	}
}

// NoteSendErrors records how the sending of the response went, and reports whether the upstream cut it.
func (r *Request) NoteSendErrors(readErr, writeErr error) (cut bool) {
	switch {
	case writeErr != nil:
		r.endedBy("client", writeErr)
	case errors.Is(readErr, downstream.ErrClientGone):
		r.endedBy("client", readErr)
	case readErr != nil:
		r.endedBy("upstream", readErr)
		r.pipeline.cut.Add(1)
		r.pipeline.Log.Warn("a reply was cut short", "route", r.Exchange.RouteID, "id", string(r.Exchange.ID()), "cause", readErr)
		return true
	}
	return false
}

func (r *Request) endedBy(side string, cause error) {
	r.record.EndedBy = side
	r.record.Cause = cause
}

func (r *Request) endRecord(client downstream.Client, took time.Duration) {
	record := &r.record
	if record.Exchange == nil {
		*record = Record{Attempts: record.Attempts}
		return
	}
	record.Took = took
	record.BytesIn, record.BytesOut = client.BodyBytes()
	if record.EndedBy == "" {
		r.endedBy(r.author())
	}
	for _, observer := range r.snapshot.observers {
		observer.Ended(record)
	}
	clear(record.Attempts)
	*record = Record{Attempts: record.Attempts[:0]}
}

// author tells who made a response that was sent whole, or kept there from being one.
func (r *Request) author() (string, error) {
	failure := r.Exchange.Failure
	switch {
	case failure == nil && r.Exchange.Answered():
		return "filter", nil
	case failure == nil:
		return "upstream", nil
	case failure.Status == downstream.StatusClientGone || downstream.IsSlowBody(failure):
		return "client", failure
	case failure.Filter != "":
		return "filter", failure
	case failure.Status == http.StatusBadGateway:
		return "upstream", failure
	}
	return "gateway", failure
}
