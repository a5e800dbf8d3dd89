package resilience

import (
	"errors"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/conf"
)

const (
	maxRetries = 100
	maxBackoff = 10 * time.Minute
)

type retry struct {
	retries  int
	methods  []string
	replies  *statusSet // of an upstream's reply
	failures statusSet  // of the gateway's own
	backoff  backoff
	timeout  time.Duration
	maxBody  int64
	budget   *budget
}

// Retry sends a request again, to another instance if there is one.
func Retry(s *chain.Setup) chain.Filter {
	r := &retry{retries: s.Int("retries", 3, 0, maxRetries), replies: statuses(s, "statuses")}
	for _, method := range words(s, "methods", http.MethodGet) {
		if r.methods = append(r.methods, strings.ToUpper(method)); !chain.ValidName(method) {
			s.Failf("methods", "%q is not a method", method)
		}
	}
	if len(r.methods) == 0 {
		s.Failf("methods", "give at least one")
	}
	r.backoff = readBackoff(s)
	r.timeout = s.Duration("timeout", 0, time.Millisecond)
	r.failures = *r.replies
	r.readSeries(s)
	r.readExceptions(s)
	r.maxBody = s.Size("maxBody", defaultMaxBody)

	endpoint := s.Endpoint
	endpoint.Target = ""
	r.budget = chain.Shared(s, budgetKey{endpoint}, func() *budget {
		return &budget{RetryCounts: countsOf(s)}
	})
	return chain.Filter{Around: r.around}
}

var series = []string{"INFORMATIONAL", "SUCCESSFUL", "REDIRECTION", "CLIENT_ERROR", "SERVER_ERROR"}

func (r *retry) readSeries(s *chain.Setup) {
	for _, name := range words(s, "series", "SERVER_ERROR") {
		class := slices.Index(series, strings.ToUpper(strings.ReplaceAll(name, "-", "_"))) + 1
		if class == 0 {
			s.Failf("series", "unknown series %q; %s", name, conf.Suggest(name, series))
			continue
		}
		for status := max(100*class, http.StatusOK); status < 100*class+100; status++ {
			if status != http.StatusLoopDetected { // each gateway in a loop would multiply the attempts
				r.replies[status] = true
			}
		}
	}
}

// exceptions gives the failures that Java's exceptions stand for, by the end of their names.
var exceptions = []struct {
	suffix   string
	statuses []int
}{
	{"TimeoutException", []int{504}}, {"NotFoundException", []int{503}},
	{"IOException", []int{502}}, {"ConnectException", []int{502}}, {"SocketException", []int{502}}, {"PrematureCloseException", []int{502}},
	{"UnknownHostException", []int{502}}, {"ClosedChannelException", []int{502}}, {"NoRouteToHostException", []int{502}},
	{".RuntimeException", []int{503, 504}}, {".ResponseStatusException", []int{503, 504}},
	{".Exception", []int{502, 503, 504}}, {".Throwable", []int{502, 503, 504}},
}

func (r *retry) readExceptions(s *chain.Setup) {
	for _, name := range words(s, "exceptions", "IOException", "TimeoutException") {
		known := false
		for _, exception := range exceptions {
			if strings.HasSuffix("."+name, exception.suffix) {
				known = true
				for _, status := range exception.statuses {
					r.failures[status] = true
				}
			}
		}
		if !known {
			s.Failf("exceptions", "%s cannot happen here; choose from IOException (502), NotFoundException (503) and TimeoutException (504)", name)
		}
	}
}

func (r *retry) around(x *chain.Exchange, next chain.Next) error {
	if x.DryRun {
		return next.Run()
	}
	r.budget.live.Add(1)
	defer r.budget.live.Add(-1)
	if r.retries == 0 || !slices.ContainsFunc(r.methods, func(method string) bool { return method == string(x.Request.Method) }) {
		return next.Run()
	}
	held, err := next.Hold(r.maxBody)
	if err != nil && !errors.Is(err, chain.ErrNoMemory) { // without memory, the request still gets one attempt
		return err
	}
	earlier, start := x.Failure, time.Now()
	failure, err := run(x, next, earlier)
	if !held || !r.callsForAnother(x, next, failure) {
		return err
	} else if !r.budget.take() {
		x.SetValue(gaveUp{}, true)
		return err
	}
	defer r.budget.retrying.Add(-1)
	var pause time.Duration
	for n := range r.retries {
		if pause = r.backoff.after(n, pause); !r.hasTime(x, start, pause) {
			break
		}
		if gone := next.Pause(pause); gone != nil {
			return gone
		}
		r.budget.Sent.Add(1)
		if failure, err = run(x, next, earlier); !r.callsForAnother(x, next, failure) {
			return err
		}
	}
	x.SetValue(gaveUp{}, true)
	return err
}

// gaveUp marks an outcome that a Retry has done its all for. Another around it, as a default filter
// is around a forward or a fallback, would multiply the attempts.
type gaveUp struct{}

// callsForAnother is never true of a filter's own refusal, which another try would only repeat.
func (r *retry) callsForAnother(x *chain.Exchange, next chain.Next, failure *chain.Failure) bool {
	due := !x.Answered() && (r.replies.has(x.Response.Status) || (unavailable(x) && r.replies.has(http.StatusServiceUnavailable)))
	if failure != nil {
		due = next.Culprit() == "" && failure.Filter == "" && r.failures.has(failure.Status)
	}
	return due && x.Value(gaveUp{}) == nil
}

func (r *retry) hasTime(x *chain.Exchange, start time.Time, pause time.Duration) bool {
	then := time.Now().Add(pause)
	return (r.timeout == 0 || then.Before(start.Add(r.timeout))) && (x.Deadline.IsZero() || then.Before(x.Deadline))
}

type backoff struct {
	first, longest time.Duration // first is 0 for no pause
	factor         int
	onPrevious     bool
	jitter         float64
}

// readBackoff switches the pauses on only if one of their arguments is given.
func readBackoff(s *chain.Setup) backoff {
	b := backoff{
		first:   s.Duration("backoff.firstBackoff", -1, time.Millisecond),
		longest: s.Duration("backoff.maxBackoff", -1, time.Millisecond),
		factor:  s.Int("backoff.factor", -1, 1, 1000),
	}
	basedOn := s.OneOf("backoff.basedOnPreviousValue", "unset", "true", "false")
	jitter, jitters := s.Lookup("jitter.randomFactor")
	if b.first < 0 && (jitters || b.longest >= 0 || b.factor >= 0 || basedOn != "unset") {
		b.first = 5 * time.Millisecond
	}
	if b.first = max(b.first, 0); b.longest < 0 {
		b.longest = maxBackoff
	}
	if b.onPrevious = basedOn != "false"; b.factor < 0 {
		b.factor = 2
	}
	if b.longest > maxBackoff || b.first > b.longest {
		s.Failf("backoff.maxBackoff", "it must be at least firstBackoff, and both at most %v", maxBackoff)
	}
	if jitters {
		var err error
		if b.jitter, err = strconv.ParseFloat(jitter, 64); err != nil || !(b.jitter >= 0 && b.jitter <= 1) {
			s.Failf("jitter.randomFactor", "expected a fraction from 0 to 1, not %q", jitter)
		}
	}
	return b
}

// after returns the pause after n retries, given the pause before.
func (b backoff) after(n int, previous time.Duration) time.Duration {
	pause := float64(b.first) * math.Pow(float64(b.factor), float64(n))
	if b.onPrevious && n > 0 {
		pause = max(float64(previous)*float64(b.factor), float64(b.first))
	}
	pause = min(pause, float64(b.longest)) * (1 + b.jitter*(2*rand.Float64()-1))
	return min(time.Duration(pause), b.longest)
}

// The requests that may be retrying at once: a fifth of those under way, and at least three.
const budgetShare, budgetFloor = 5, 3

// budget keeps the retries towards one endpoint from multiplying an outage.
type budget struct {
	live, retrying atomic.Int64
	*RetryCounts
}

// RetryCounts are the figures of all Retry filters.
type RetryCounts struct{ Sent, OverBudget atomic.Uint64 }

func countsOf(s *chain.Setup) *RetryCounts {
	return chain.Shared(s, (*RetryCounts)(nil), func() *RetryCounts { return new(RetryCounts) })
}

type budgetKey struct{ conf.Endpoint }

func (b *budget) take() bool {
	if b.retrying.Add(1) <= max(b.live.Load()/budgetShare, budgetFloor) {
		return true
	}
	b.retrying.Add(-1)
	b.OverBudget.Add(1)
	return false
}
