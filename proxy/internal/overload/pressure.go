package overload

import (
	"errors"
	"net/http"

	"sluice/chain"
)

// Pressure says how near the process is to its memory limit.
type Pressure = int32

// The levels of pressure.
const (
	NoPressure       Pressure = iota
	HighPressure              // Uploads and large headers are refused, which leaves room for other requests.
	CriticalPressure          // All new work is refused.
)

// The shares of the memory limit at which the pressure rises.
const highPercent, criticalPercent = 65, 80

func pressureAt(neededPercent int64) Pressure {
	switch {
	case neededPercent >= criticalPercent:
		return CriticalPressure
	case neededPercent >= highPercent:
		return HighPressure
	}
	return NoPressure
}

// The refusals for lack of memory. Both are a 503 with Retry-After.
var (
	ErrOverloaded = retryLater(errors.New("the process is near its memory limit"))
	ErrNoMemory   = retryLater(chain.ErrNoMemory)
)

func retryLater(cause error) error {
	header := new(chain.Header)
	header.Add("Retry-After", []byte("1"))
	return &chain.Failure{Status: http.StatusServiceUnavailable, Cause: cause, Header: header}
}
