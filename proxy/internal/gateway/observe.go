package gateway

import (
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/upstream"
	"sluice/router"
)

// Observer hears of requests, on their own goroutines. It must not block, nor keep the Record.
type Observer interface {
	// Wants is asked at each Apply. An observer that says no costs the requests nothing.
	Wants(*conf.Config) bool
	// Began comes once the head is read, before routing. It also comes for a head that is refused,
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
	// EndedBy is "upstream", "filter", "gateway" or "client": who made the reply, or broke it off.
	EndedBy string
	// Cause is nil if the request ran its course.
	Cause error
}

// Attempt is one try at one instance. Its times count from the exchange's start.
type Attempt struct {
	Instance string
	// Ended is when the reply's head had come, or the attempt failed.
	Began, Connected, Ended time.Duration
	Status                  int // 0 without a reply
	Err                     error
}

// Current returns the configuration and the table that new requests get.
func (g *Gateway) Current() (*conf.Config, *router.Table) {
	s := g.snapshot.Load()
	return s.config, s.table
}

// InstanceState is an instance with its health.
type InstanceState struct {
	conf.Instance
	conf.Traits
	// State is "up", "ejected" after failed requests, or "down" by its health check.
	State string
	// Active is the number of its requests that are under way.
	Active int
}

// Instances returns the instances of the service with that lower-case name.
func (g *Gateway) Instances(name string) (states []InstanceState) {
	service := g.snapshot.Load().shownService(name)
	if service == nil {
		return nil
	}
	for _, member := range service.Members {
		var usage upstream.Usage
		member.AddUsage(&usage)
		states = append(states, InstanceState{member.Instance(), member.Traits, member.State(), max(usage.Open-usage.Idle, 0)})
	}
	return states
}
