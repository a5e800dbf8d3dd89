package chain

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"time"

	"sluice/chain/escape"
)

// The gRPC statuses that the gateway gives or acts on.
const (
	// NoGRPCStatus stands for a response that has none.
	NoGRPCStatus          = -1
	GRPCCanceled          = 1
	GRPCUnknown           = 2
	GRPCDeadlineExceeded  = 4
	GRPCPermissionDenied  = 7
	GRPCResourceExhausted = 8
	GRPCUnimplemented     = 12
	GRPCInternal          = 13
	GRPCUnavailable       = 14
	GRPCUnauthenticated   = 16
)

const grpcType = "application/grpc"

// ErrStreaming is ErrTooLarge for a gRPC stream, which may never end.
var ErrStreaming = fmt.Errorf("%w: it is a gRPC stream that goes on", ErrTooLarge)

// IsGRPC reports whether the request is a gRPC call. One in gRPC-Web is none.
func (r *Request) IsGRPC() bool { return string(r.Method) == http.MethodPost && r.hasGRPCType() }

func (m *Message) hasGRPCType() bool {
	kind := m.Header.Get("Content-Type")
	if len(kind) < len(grpcType) || !EqualFold(kind[:len(grpcType)], grpcType) {
		return false
	}
	return len(kind) == len(grpcType) || kind[len(grpcType)] == '+' || kind[len(grpcType)] == ';'
}

// grpcWait is how long a gRPC body may pause before and after its first message, and still be read whole.
const grpcWait = 100 * time.Millisecond

// streamsOn reports that another read could wait for a peer that is waiting for an answer.
func (m *Message) streamsOn() bool {
	const prefixSize = 5
	arrived, firstEnd := int64(len(m.Body)), int64(prefixSize)
	if arrived >= prefixSize {
		firstEnd += int64(binary.BigEndian.Uint32(m.Body[1:]))
	}
	switch {
	case arrived > firstEnd:
		return true
	case 0 < arrived && arrived < firstEnd: // The rest of a message is on its way.
		return false
	}
	source := m.source
	if source == nil {
		source = m.Stream
	}
	stream, canWait := source.(interface{ AwaitData(time.Duration) bool })
	return !canWait || !stream.AwaitData(grpcWait)
}

// GRPCStatus is the grpc-status in the trailer, once the body has been read, or in the header of a
// response that has nothing else. Without one it is NoGRPCStatus.
func (r *Response) GRPCStatus() int {
	text := r.Trailer.Get("Grpc-Status")
	if text == nil {
		text = r.Header.Get("Grpc-Status")
	}
	if text == nil {
		return NoGRPCStatus
	}
	status, err := strconv.Atoi(string(text))
	if err != nil || status < 0 || status > GRPCUnauthenticated {
		return GRPCUnknown
	}
	return status
}

// RespondInGRPC turns an error response of the gateway's or a filter's into one that has only a
// gRPC status. It keeps the other headers. It leaves an upstream's response alone, and reports whether it acted.
func (x *Exchange) RespondInGRPC() bool {
	r := &x.Response
	if (x.Failure == nil && !x.answered) || r.Status < http.StatusMultipleChoices || r.GRPCStatus() != NoGRPCStatus {
		return false
	}
	failure := &Failure{Status: r.Status}
	if x.Failure != nil {
		failure.Cause = x.Failure.Cause
	}
	r.Status = http.StatusOK
	r.SetBody(nil)
	r.Length = UnknownLength
	r.Header.Del("Content-Encoding")
	r.Header.Set("Content-Type", []byte(grpcType))
	failure.setGRPCStatus(&r.Header)
	return true
}

// FailInTrailer gives a gRPC response whose body was cut the status for the cause.
func (r *Response) FailInTrailer(cause error) {
	failure, known := errors.AsType[*Failure](cause)
	switch {
	case known:
	case errors.Is(cause, os.ErrDeadlineExceeded):
		failure = &Failure{Status: http.StatusGatewayTimeout}
	default:
		failure = &Failure{Status: http.StatusBadGateway}
	}
	failure.setGRPCStatus(&r.Trailer)
}

// setGRPCStatus writes grpc-status and grpc-message. The message tells no more than Message does.
func (f *Failure) setGRPCStatus(fields *Header) {
	fields.Set("Grpc-Status", strconv.AppendInt(nil, int64(grpcStatusFor(f.Status)), 10))
	var message []byte
	for _, c := range []byte(cmp.Or(f.Message(), http.StatusText(f.Status))) {
		if c < ' ' || c > '~' || c == '%' {
			message = escape.Byte(message, c)
		} else {
			message = append(message, c)
		}
	}
	fields.Set("Grpc-Message", message)
}

func grpcStatusFor(status int) int {
	switch status {
	case http.StatusUnauthorized:
		return GRPCUnauthenticated
	case http.StatusForbidden:
		return GRPCPermissionDenied
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		return GRPCUnimplemented
	case http.StatusRequestTimeout, http.StatusGatewayTimeout:
		return GRPCDeadlineExceeded
	case http.StatusRequestEntityTooLarge, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge:
		return GRPCResourceExhausted
	case http.StatusBadGateway, http.StatusServiceUnavailable:
		return GRPCUnavailable
	case http.StatusBadRequest, http.StatusInternalServerError, http.StatusLoopDetected:
		return GRPCInternal
	}
	return GRPCUnknown
}
