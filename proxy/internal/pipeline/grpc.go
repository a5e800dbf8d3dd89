package pipeline

import (
	"cmp"
	"errors"
	"net"

	"sluice/chain"
	"sluice/proxy/internal/downstream"
)

// respondInGRPC keeps the error's HTTP status for the log and the metrics, where a 200 would hide it.
func (r *Request) respondInGRPC() {
	status := r.Exchange.Response.Status
	if r.Exchange.RespondInGRPC() {
		r.statusBeforeGRPC = status
	}
}

// EndGRPC puts the reason why a call's response was cut into its trailer. It reports whether the request is such a call.
func (r *Request) EndGRPC(cause error) bool {
	if !r.isGRPC {
		return false
	}
	if errors.Is(cause, net.ErrClosed) { // An upload that fails cancels the call.
		cause = cmp.Or(r.StopUpload(), cause)
	}
	if downstream.IsGone(cause) {
		return false
	}
	r.Exchange.Response.FailInTrailer(cause)
	return true
}

func (r *Request) countGRPC() {
	x := &r.Exchange
	status := x.Response.GRPCStatus()
	switch {
	case status != chain.NoGRPCStatus:
	case x.Response.Status == downstream.StatusClientGone || r.record.EndedBy == "client":
		status = chain.GRPCCanceled
	default:
		status = chain.GRPCUnknown
	}
	r.stats.CountGRPC(x.Shard, x.Response.Status, status)
	r.record.IsGRPC = true
	r.record.GRPCStatus = status
}
