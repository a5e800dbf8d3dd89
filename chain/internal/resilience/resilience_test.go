package resilience

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"sluice/chain"
	"sluice/conf"
)

// play makes a call for each letter (o is good, x fails, s is slow) and lets a second pass for each
// dot. It returns the script with a dash for each call that was refused.
func play(b *Breaker, script string) string {
	now, got := time.Unix(1_000_000, 0), []byte(script)
	for i, step := range got {
		if step == '.' {
			now = now.Add(time.Second)
		} else if epoch, admitted := b.admit(now); !admitted {
			got[i] = '-'
		} else if step == 's' {
			b.settle(epoch, now.Add(-time.Hour), now, false)
		} else {
			b.settle(epoch, now, now, step == 'x')
		}
	}
	return string(got)
}

var small = tuning{windowSize: 4, minimumCalls: 3, failureRate: 50, slowCallRate: 100, slowCallDuration: time.Minute, waitInOpen: 2 * time.Second, trialCalls: 2}

func TestBreakerPhases(t *testing.T) {
	byTime := small
	byTime.timeBased = true
	highMinimum := small
	highMinimum.minimumCalls = 100
	for _, c := range []struct {
		tuning
		want string
	}{
		{small, "xxo-.-.ooxx"},
		{small, "ooxoooxoooxx-..ox-.-.oooxo"},
		{small, "ossss-"},
		{highMinimum, "xxxx-"},
		{byTime, "xx....ooox...o.oxx-"},
		{byTime, "x.x..o-"},
	} {
		if got := play(&Breaker{tuning: c.tuning}, strings.ReplaceAll(c.want, "-", "o")); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestAHalfOpenBreakerAdmitsOnlyItsTrials(t *testing.T) {
	b, now := &Breaker{tuning: small}, time.Unix(2_000_000, 0)
	straggler, _ := b.admit(now)
	play(b, "xxx")
	trial, first := b.admit(now)
	_, second := b.admit(now)
	b.withdraw(straggler)
	_, third := b.admit(now)
	b.withdraw(trial)
	_, inItsPlace := b.admit(now)
	if !first || !second || third || !inItsPlace {
		t.Error(first, second, third, inItsPlace)
	}
	b.settle(straggler, now, now, true)
	b.settle(trial, now, now, false)
	b.settle(trial, now, now, false)
	if state, _ := b.State(); state != "closed" {
		t.Errorf("a call from before the breaker opened left it %s", state)
	}
}

func setup(args ...string) *chain.Setup {
	spec := conf.Spec{Name: "F"}
	for _, arg := range args {
		key, value, _ := strings.Cut(arg, "=")
		spec.Args = append(spec.Args, conf.Arg{Key: key, Value: value})
	}
	return &chain.Setup{Args: conf.NewArgs(spec)}
}

func TestBackoff(t *testing.T) {
	for args, want := range map[string]string{
		"":                      "[0s 0s 0s 0s]",
		"backoff.factor=3":      "[5ms 15ms 45ms 135ms]",
		"jitter.randomFactor=0": "[5ms 10ms 20ms 40ms]",
		"backoff.first-backoff=10ms backoff.maxBackoff=50 backoff.basedOnPreviousValue=false": "[10ms 20ms 40ms 50ms]",
	} {
		b, pauses := readBackoff(setup(strings.Fields(args)...)), []time.Duration{0}
		for n := range 4 {
			pauses = append(pauses, b.after(n, pauses[n]))
		}
		if got := fmt.Sprint(pauses[1:]); got != want {
			t.Errorf("%s: %s", args, got)
		}
	}
	b, least, most := readBackoff(setup("backoff.firstBackoff=100ms", "jitter.randomFactor=0.5")), time.Hour, time.Duration(0)
	for range 1000 {
		pause := b.after(0, 0)
		least, most = min(least, pause), max(most, pause)
	}
	if least < 50*time.Millisecond || least > 60*time.Millisecond || most > 150*time.Millisecond || most < 140*time.Millisecond {
		t.Errorf("jitter from %v to %v", least, most)
	}
	b = readBackoff(setup("backoff.maxBackoff=5ms", "jitter.randomFactor=1"))
	for range 100 {
		if pause := b.after(0, 0); pause > 5*time.Millisecond {
			t.Fatalf("jitter makes a pause of %v", pause)
		}
	}
}

func TestAFifthOfTheRequestsMayBeRetrying(t *testing.T) {
	for live, want := range map[int64]int64{1: 3, 100: 20} {
		b := budget{RetryCounts: new(RetryCounts)}
		b.live.Store(live)
		for range 30 {
			b.take()
		}
		if got := b.retrying.Load(); got != want {
			t.Errorf("%d of %d are retrying, want %d", got, live, want)
		}
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for want, factory := range map[string]chain.Factory{
		"retries=101": Retry, "statuses=NOPE": Retry, "series=6xx": Retry, "methods=": Retry, "exceptions=java.sql.SQLException": Retry,
		"jitter.randomFactor=NaN": Retry, "backoff.maxBackoff=1ms": Retry, "backoff.maxBackoff=11m": Retry,
		"fallbackUri=lb:/a": CircuitBreaker, "slidingWindowSize=100001": CircuitBreaker,
		"fallbackUri=http://a": CircuitBreaker, "failureRateThreshold=0": CircuitBreaker, "statusCodes=600": CircuitBreaker,
		"rootCauseExceptionTypeHeaderName=a b": FallbackHeaders,
	} {
		s := setup(want)
		factory(s)
		name, _, _ := strings.Cut(want, "=")
		if faults := s.Finish(); len(faults) != 1 || !strings.Contains(faults[0].Message, name) {
			t.Errorf("%s: %v", want, faults)
		}
	}
}
