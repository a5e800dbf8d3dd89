package pipeline

import (
	"time"

	"sluice/chain"
	"sluice/conf"
)

// Observer hears of requests, on their own goroutines. It must not block, nor keep the Record.
type Observer interface {
	// Wants is asked at each Replace. An observer that says no costs the requests nothing.
	Wants(*conf.Config) bool
	// Began comes once the headers are read, before routing. It also comes for a request that is refused,
	// of which little may be known.
	Began(*Record)
	// Sending comes before the last of the Attempts is sent. It may change Outgoing.
	Sending(*Record)
	// Ended comes after the last byte.
	Ended(*Record)
}

// Record is what is known of a request. Exchange.SetValue keeps an observer's own state.
type Record struct {
	*chain.Exchange
	Config *conf.Config
	// Method and Target are as the client sent them.
	Method, Target []byte
	Protocol       string // such as "HTTP/1.1"
	Attempts       []Attempt
	// Outgoing is the header of the latest attempt's request.
	Outgoing *chain.Header

	// The rest is set for Ended.
	Took              time.Duration
	BytesIn, BytesOut int64 // of the bodies
	// EndedBy is "upstream", "filter", "gateway" or "client": who made the response, or broke it off.
	EndedBy string
	// Cause is nil if the request ran its course.
	Cause error
	// GRPCStatus counts only if IsGRPC.
	IsGRPC     bool
	GRPCStatus int
}

// Attempt is one try at one instance. Its times count from the exchange's start.
type Attempt struct {
	Instance string
	// Ended is when the response's headers had come, or the attempt failed.
	Began, Connected, Ended time.Duration
	Status                  int // 0 without a response
	Err                     error
}
