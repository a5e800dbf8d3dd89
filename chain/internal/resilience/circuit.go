package resilience

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"sluice/chain"
	"sluice/chain/escape"
)

var (
	errOpen         = errors.New("the circuit breaker is open")
	errListedStatus = errors.New("the upstream's status counts as a failure")
)

type circuit struct {
	breaker       *Breaker
	failing       *statusSet
	resume        bool
	timeLimit     time.Duration
	maxBody       int64
	fallback      *chain.Template // nil without one
	fallbackQuery []byte
	whenOpen      *chain.Failure
	bodyEnded     func(epoch uint64, cut bool) // amend, bound once so that a call allocates nothing
}

type breakerKey struct {
	name string
	tuning
}

// CircuitBreaker stops calling an upstream that keeps failing, and may answer from another route.
func CircuitBreaker(s *chain.Setup) chain.Filter {
	name := s.StringOr("name", s.RouteID)
	c := &circuit{whenOpen: &chain.Failure{Status: http.StatusServiceUnavailable, Cause: fmt.Errorf("%w: %s", errOpen, name)}}
	c.readFallback(s)
	c.failing, c.resume = statuses(s, "statusCodes"), s.Bool("resumeWithoutError", false)
	key := breakerKey{name, tuning{
		timeBased:        s.OneOf("slidingWindowType", "COUNT_BASED", "TIME_BASED") == "TIME_BASED",
		windowSize:       s.Int("slidingWindowSize", 100, 1, 100_000),
		minimumCalls:     s.Int("minimumNumberOfCalls", 100, 1, 1_000_000),
		failureRate:      percent(s, "failureRateThreshold", "50"),
		slowCallRate:     percent(s, "slowCallRateThreshold", "100"),
		slowCallDuration: s.Duration("slowCallDurationThreshold", time.Minute, time.Millisecond),
		waitInOpen:       s.Duration("waitDurationInOpenState", time.Minute, time.Millisecond),
		trialCalls:       s.Int("permittedNumberOfCallsInHalfOpenState", 10, 1, 100_000),
	}}
	c.timeLimit, c.maxBody = s.Duration("timeoutDuration", 0, time.Millisecond), s.Size("maxBody", defaultMaxBody)
	c.breaker = chain.Shared(s, key, func() *Breaker { return &Breaker{Name: name, tuning: key.tuning} })
	c.bodyEnded = c.amend
	return chain.Filter{Around: c.around}
}

func percent(s *chain.Setup, name, fallback string) float64 {
	text := s.StringOr(name, fallback)
	rate, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
	if err != nil || !(rate > 0 && rate <= 100) {
		s.Failf(name, "expected a percentage above 0 and up to 100, not %q", text)
	}
	return rate
}

func (c *circuit) readFallback(s *chain.Setup) {
	uri := s.StringOr("fallbackUri", "")
	if uri == "" {
		return
	}
	scheme, target, _ := strings.Cut(uri, ":")
	if target = strings.TrimPrefix(target, "//"); !strings.EqualFold(scheme, "forward") || !strings.HasPrefix(target, "/") {
		s.Failf("fallbackUri", "expected forward:/path, which another route takes, not %q", uri)
		return
	}
	path, query, hasQuery := strings.Cut(target, "?")
	if c.fallback = s.Template("fallbackUri", path, chain.ToRawPath); hasQuery {
		c.fallbackQuery = escape.RawQuery([]byte("?"), []byte(query))
	}
}

// fellBack is the key of the failure that a request is being sent to a fallback for.
type fellBack struct{}

func (c *circuit) around(x *chain.Exchange, next chain.Next) error {
	// A default filter meets the request again on the fallback's route.
	if x.Value(fellBack{}) != nil {
		return next.Run()
	}
	var held bool
	if c.fallback != nil {
		var err error
		if held, err = next.Hold(c.maxBody); err != nil {
			return err
		}
	}
	start := time.Now()
	breaker := c.breaker
	if x.DryRun { // it finds a closed one that nobody else sees
		breaker = &Breaker{Name: breaker.Name, tuning: breaker.tuning}
	}
	epoch, admitted := breaker.admit(start)
	if !admitted {
		if c.fallback == nil {
			return c.whenOpen
		}
		return c.fallBack(x, next, c.whenOpen)
	}

	observer := observerOf(next)
	clientWait, failure, err := c.call(x, next, observer)
	start = start.Add(clientWait)
	if (failure == nil && x.Answered()) || (failure != nil && !counts(failure, next)) {
		breaker.withdraw(epoch)
		return err
	}
	if failure == nil && c.failing.has(x.Response.Status) {
		failure = &chain.Failure{Status: http.StatusInternalServerError, Cause: fmt.Errorf("%w: %d", errListedStatus, x.Response.Status), Sent: true}
		if !c.resume && c.fallback == nil {
			err = failure
		}
	}
	if failure == nil && unavailable(x) {
		failure = &chain.Failure{Status: http.StatusServiceUnavailable, Cause: fmt.Errorf("%w: UNAVAILABLE", errListedStatus), Sent: true}
	}
	switch {
	case x.DryRun:
	case failure == nil:
		c.succeed(observer, epoch, start)
	default:
		c.settle(epoch, start, true)
	}
	if failure == nil || !held || failure.Status == statusClientGone {
		return err
	}
	return c.fallBack(x, next, failure)
}

// call runs the rest of the chain under the time limit. It also returns how long that waited for the client.
func (c *circuit) call(x *chain.Exchange, next chain.Next, observer callObserver) (time.Duration, *chain.Failure, error) {
	waitedBefore := observer.ClientWait()
	deadline := x.Deadline
	limitTime(x, c.timeLimit)
	observer.BeginCall()
	failure, err := run(x, next, x.Failure)
	waited := observer.ClientWait() - waitedBefore
	if !deadline.IsZero() {
		deadline = deadline.Add(waited)
	}
	x.Deadline = deadline
	return waited, failure, err
}

func (c *circuit) fallBack(x *chain.Exchange, next chain.Next, failure *chain.Failure) error {
	path, err := c.fallback.Expand(x)
	if err != nil {
		return err
	}
	if err := next.Rewind(); err != nil {
		return err
	}
	if x.Request.Path = path; c.fallbackQuery != nil {
		x.Request.Query = c.fallbackQuery
	}
	x.SetValue(fellBack{}, failure)
	if err := next.Divert(); err != nil {
		return err
	}
	// Spring's fallbacks are often controllers, which no route stands for here. Their absence must not pass for a 404.
	if own := x.Failure; own != nil && own.Status == http.StatusNotFound && own.Filter == "" {
		_ = next.Rewind() // so that the failure, too, gets its error page; one without a held body goes without
		return &chain.Failure{Status: failure.Status, Cause: fmt.Errorf("%w; and no route takes the fallback %s", failure, path), Sent: failure.Sent}
	}
	return nil
}

// FallbackHeaders tells a fallback's upstream what went wrong.
func FallbackHeaders(s *chain.Setup) chain.Filter {
	var names [4]string
	for i, header := range [...][2]string{
		{"executionExceptionTypeHeaderName", "Execution-Exception-Type"}, {"executionExceptionMessageHeaderName", "Execution-Exception-Message"},
		{"rootCauseExceptionTypeHeaderName", "Root-Cause-Exception-Type"}, {"rootCauseExceptionMessageHeaderName", "Root-Cause-Exception-Message"},
	} {
		names[i] = s.CheckHeaderName(header[0], s.StringOr(header[0], header[1]))
	}
	return chain.Filter{Pre: func(x *chain.Exchange) error {
		header := &x.Request.Header
		for _, name := range names {
			x.Request.DropAliases(name)
			header.Del(name)
		}
		failure, _ := x.Value(fellBack{}).(*chain.Failure)
		if failure == nil {
			return nil
		}
		root := error(failure)
		for errors.Unwrap(root) != nil {
			root = errors.Unwrap(root)
		}
		class := exceptionOf(failure)
		for i, value := range [...]string{class, failure.Error(), class, root.Error()} {
			line, _, _ := strings.Cut(value, "\n") // a panic's has its stack
			header.Add(names[i], []byte(line[:min(len(line), 1<<10)]))
		}
		return nil
	}}
}

// exceptionOf names what Spring would have caught, since fallback services tell failures apart by that.
func exceptionOf(failure *chain.Failure) string {
	switch {
	case errors.Is(failure, errOpen):
		return "io.github.resilience4j.circuitbreaker.CallNotPermittedException"
	case errors.Is(failure, errListedStatus):
		return "org.springframework.cloud.gateway.filter.factory.SpringCloudCircuitBreakerFilterFactory$CircuitBreakerStatusCodeException"
	case failure.Status == http.StatusGatewayTimeout:
		return "java.util.concurrent.TimeoutException"
	case failure.Status == http.StatusServiceUnavailable, failure.Status == http.StatusNotFound:
		return "org.springframework.cloud.gateway.support.NotFoundException"
	case failure.Status != http.StatusBadGateway:
		return "java.lang.RuntimeException"
	case failure.Sent:
		return "java.io.IOException"
	}
	return "java.net.ConnectException"
}
