package forward

import (
	"errors"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

var errDeadlineExceeded = chain.Fail(http.StatusGatewayTimeout, attributed{error: errors.New("the call's grpc-timeout has passed")})

const grpcTimeoutHeader = "Grpc-Timeout"

// SentGRPC reports that the request was to go upstream as a gRPC call.
func (c *Call) SentGRPC() bool { return c.isGRPC }

// beginGRPC gives the call the timeouts of a tunnel. Any call may be a stream, which is silent for
// as long as it likes, also before its headers.
func (c *Call) beginGRPC() {
	silence := c.config.Server.TunnelTimeout
	c.timeouts.Response = silence
	c.stall = silence
	c.isGRPC = true
	if c.grpcTimeout == 0 { // On a retry the header has been lowered already.
		c.grpcTimeout = parseGRPCTimeout(c.request.Header.Get(grpcTimeoutHeader))
	}
}

// parseGRPCTimeout reads up to eight digits and a unit. It returns 0 for anything else, which the upstream will judge.
func parseGRPCTimeout(text []byte) time.Duration {
	if len(text) < 2 || len(text) > 9 {
		return 0
	}
	count := time.Duration(headers.Decimal(text[:len(text)-1]))
	place := strings.IndexByte("numSMH", text[len(text)-1])
	if count < 0 || place < 0 {
		return 0
	}
	unit := [...]time.Duration{time.Nanosecond, time.Microsecond, time.Millisecond, time.Second, time.Minute, time.Hour}[place]
	return max(min(count, math.MaxInt64/unit)*unit, 1)
}

// lowerGRPCTimeout takes off the time that the call has spent here.
func (c *Call) lowerGRPCTimeout() {
	const mostDigits = 99_999_999
	elapsed := c.elapsed()
	// It is rounded up, so that the server does not give up before the gateway knows why.
	left := max(c.grpcTimeout-elapsed, 0).Milliseconds() + 1
	if elapsed >= time.Millisecond && left <= mostDigits {
		c.request.Header.Set(grpcTimeoutHeader, append(strconv.AppendInt(c.x.Scratch(), left, 10), 'm'))
	}
}

// grpcDeadline is the time since the exchange's start at which the call ends, or 0 for none.
func (c *Call) grpcDeadline() time.Duration {
	if !c.isGRPC {
		return 0
	}
	return c.grpcTimeout
}

// boundedByGRPC cuts a wait to what is left until that deadline.
func (c *Call) boundedByGRPC(wait time.Duration) time.Duration {
	if deadline := c.grpcDeadline(); deadline != 0 {
		return max(min(wait, deadline-c.elapsed()), leastWait)
	}
	return wait
}

func (c *Call) grpcDeadlinePassed() bool {
	deadline := c.grpcDeadline()
	return deadline != 0 && c.elapsed() >= deadline
}

// deadlineExceeded counts as a client that gives up: the deadline is the client's choice.
func (c *Call) deadlineExceeded(now time.Duration) error {
	if c.status == 0 && !c.upload.awaitsClient() {
		c.noteGaveUp(now - c.waitFrom)
	}
	return errDeadlineExceeded
}
