// Package rate holds the RequestRateLimiter filter, with its buckets in memory and in Redis.
package rate

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"sluice/chain"
	"sluice/chain/internal/caller"
	"sluice/conf"
)

// maxFillTime keeps a bucket's arithmetic within 64 bits.
const maxFillTime = 100 * 365 * 24 * time.Hour

type limiter struct {
	pace
	cost  int64
	key   keyFunc
	scope string // tells this limiter's buckets from all others

	local      *buckets
	localScope uint64
	shared     *redisBuckets // nil without Redis

	status   int
	bare     bool  // a refusal has no body
	emptyKey error // nil lets such a request pass

	remainingHeader string // empty without headers
	fixedHeaders    []field
}

type field struct {
	name  string
	value []byte
}

// New makes the RequestRateLimiter filter.
func New(s *chain.Setup) chain.Filter {
	s.TrimPrefix("redis-rate-limiter.")
	s.TrimPrefix("redisRateLimiter.")
	rate := s.Int("replenishRate", 0, 1, math.MaxInt32)
	if rate == 0 {
		s.Failf("replenishRate", "this argument is missing; it is the number of tokens per second")
		rate = 1
	}
	l := new(limiter)
	l.burst, l.cost = int64(s.Int("burstCapacity", rate, 0, math.MaxInt32)), int64(s.Int("requestedTokens", 1, 1, math.MaxInt32))
	per := readPeriod(s)
	l.interval = max(per/time.Duration(rate), 1)
	if l.burst > int64(maxFillTime/l.interval) {
		s.Failf("burstCapacity", "at this rate, the bucket would take over 100 years to fill")
	}
	if l.burst > 0 && l.cost > l.burst {
		s.Failf("requestedTokens", "it is above burstCapacity (%d), so no request could pass; to block all, set burstCapacity = 0", l.burst)
	}

	var keyName string
	l.key, keyName = readKey(s)
	owner := "route:" + s.RouteID
	if name := s.StringOr("bucket", ""); name != "" {
		owner = "bucket:" + name
	}
	l.scope = fmt.Sprintf("%s:%s:%d/%v:%d:", owner, keyName, rate, per, l.burst)
	l.local = chain.Shared(s, l.pace, func() *buckets { return newBuckets(l.pace) })
	l.localScope = l.local.scope(l.scope)
	if settings := caller.Settings(s).Redis; !s.Bool("local", false) && settings.Address != "" {
		l.shared = chain.Shared(s, settings, func() *redisBuckets { return newRedisBuckets(s, settings) })
	}
	l.readReplies(s, rate)
	for _, bean := range [...][2]string{{"keyResolver", `choose with key, as in key = "header:X-User"`}, {"rateLimiter", "remove it; [redis] shares the limit between gateways"}} {
		if len(s.Rest(bean[0])) > 0 {
			s.Failf(bean[0], "this names a Java bean; %s", bean[1])
		}
	}
	filter := chain.Filter{Guard: chain.GuardRate, Pre: l.admit, Warnings: keyWarnings(s, keyName)}
	if l.remainingHeader != "" {
		filter.Post = l.report
	}
	return filter
}

func readPeriod(s *chain.Setup) time.Duration {
	text := s.StringOr("per", "second")
	if period, named := map[string]time.Duration{"second": time.Second, "minute": time.Minute, "hour": time.Hour, "day": 24 * time.Hour}[strings.ToLower(text)]; named {
		return period
	}
	period := conf.NewArgs(conf.Spec{Args: []conf.Arg{{Value: text}}}).Duration("per", 0, time.Second)
	if period == 0 {
		s.Failf("per", "expected second, minute, hour, day or a time such as 15m, not %q", text)
	}
	return period
}

func (l *limiter) readReplies(s *chain.Setup, rate int) {
	l.status, l.bare = s.Status("statusCode", http.StatusTooManyRequests, 400, 599), !s.Bool("throwOnLimit", true)
	deny, status := s.Bool("denyEmptyKey", true), s.Status("emptyKeyStatus", http.StatusForbidden, 400, 599)
	if deny {
		l.emptyKey = chain.Fail(status, errors.New("the request lacks what its rate limit is counted by"))
	}
	name := func(arg, fallback string) string { return s.CheckHeaderName(arg, s.StringOr(arg, fallback)) }
	remaining, fixed := name("remainingHeader", "X-RateLimit-Remaining"), []field{
		{name("requestedTokensHeader", "X-RateLimit-Requested-Tokens"), fmt.Append(nil, l.cost)},
		{name("burstCapacityHeader", "X-RateLimit-Burst-Capacity"), fmt.Append(nil, l.burst)},
		{name("replenishRateHeader", "X-RateLimit-Replenish-Rate"), fmt.Append(nil, rate)},
	}
	if s.Bool("includeHeaders", true) {
		l.remainingHeader, l.fixedHeaders = remaining, fixed
	}
}

func (l *limiter) admit(x *chain.Exchange) error {
	key, err := l.key(x)
	if err != nil {
		return err
	}
	if len(key) == 0 {
		return l.emptyKey
	}
	var v verdict
	switch {
	case l.burst == 0:
		return l.refuse(x, v)
	case x.DryRun:
		v.remaining = l.burst - l.cost
		caller.Remark(x, "a dry run finds a full bucket")
	default:
		v = l.take(x.Keep(key)) // Keep grows the scratch space for a long key
	}
	if v.wait > 0 {
		return l.refuse(x, v)
	}
	if l.remainingHeader != "" {
		l.noteRemaining(x, v.remaining)
	}
	return nil
}

func (l *limiter) take(key []byte) verdict {
	if l.shared != nil {
		if v, answered := l.shared.take(l.scope, key, l.pace, l.cost); answered {
			if v.wait == 0 {
				l.local.take(l.localScope, key, l.cost) // or an outage would begin with full buckets
			}
			return v
		}
		l.shared.fallbacks.Add(1)
	}
	return l.local.take(l.localScope, key, l.cost)
}

// tightest is the key of the limiter whose headers the reply gets, and remainingVar holds its count.
type tightest struct{}

const remainingVar = "rate.remaining"

// noteRemaining claims the reply's headers, unless an earlier limiter has fewer tokens left.
func (l *limiter) noteRemaining(x *chain.Exchange, remaining int64) {
	digits := strconv.AppendInt(x.Scratch(), remaining, 10)
	if least, noted := x.Var(remainingVar); noted && (len(least) < len(digits) || (len(least) == len(digits) && string(least) <= string(digits))) {
		return
	}
	x.SetValue(tightest{}, l)
	x.SetVar(remainingVar, digits, nil)
}

func (l *limiter) report(x *chain.Exchange) error {
	if x.Value(tightest{}) == l {
		remaining, _ := x.Var(remainingVar)
		l.setHeaders(&x.Response.Header, remaining)
	}
	return nil
}

func (l *limiter) setHeaders(header *chain.Header, remaining []byte) {
	header.Set(l.remainingHeader, remaining)
	for _, f := range l.fixedHeaders {
		header.Set(f.name, f.value)
	}
}

var errLimited = errors.New("the rate limit is used up")

func (l *limiter) refuse(x *chain.Exchange, v verdict) error {
	x.SetValue(tightest{}, nil) // the refusal brings its own headers
	header := new(chain.Header)
	if l.remainingHeader != "" {
		l.setHeaders(header, strconv.AppendInt(x.Scratch(), v.remaining, 10))
	}
	if v.wait > 0 {
		header.Add("Retry-After", strconv.AppendInt(x.Scratch(), int64((v.wait+time.Second-1)/time.Second), 10))
	}
	failure := &chain.Failure{Status: l.status, Cause: errLimited, Header: header}
	if !l.bare {
		return failure
	}
	failure.Filter = "RequestRateLimiter"
	caller.Answer(x, failure, nil)
	return nil
}
