package cache

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sluice/chain"
	"sluice/chain/internal/cachecontrol"
)

// at is a date relative to where the fake clock starts.
func at(seconds int) string {
	return time.Date(2000, 1, 1, 0, 0, seconds, 0, time.UTC).Format(http.TimeFormat)
}

func TestHowLongAResponseIsUsed(t *testing.T) {
	for lines, seconds := range map[string]time.Duration{
		"A: 1":                           60,
		"Age: 20":                        40,
		"Date: " + at(-900):              60,
		"Cache-Control: max-age=5":       5,
		"Cache-Control: MAX-AGE=\"005\"": 5,
		"Cache-Control: max-age=99999999999999999999":        60,
		"Cache-Control: max-age=30, s-maxage=5":              5,
		"Cache-Control: max-age=5|Cache-Control: max-age=30": 5,
		`Cache-Control: a="max-age=30, b", max-age=5`:        5,
		"Cache-Control: max-age=30|Age: 25, 0":               5,
		"Cache-Control: max-age=30|Age: -25":                 30,
		"Cache-Control: max-age=30|Age: 2147483649":          0,
		"Cache-Control: max-age=30|Date: " + at(-25):         5,
		"Cache-Control: max-age=30|Date: " + at(900):         30,
		"Cache-Control: max-age=5|Expires: " + at(30):        5,
		"Cache-Control: max-age=0, must-revalidate":          0,
		"Cache-Control: max-age=-5":                          0,
		"Cache-Control: max-age":                             0,
		"Cache-Control: max-age=30, no-cache":                0,
		"Expires: " + at(5):                                  5,
		"Expires: " + at(905) + "|Date: " + at(900):          5,
		"Expires: Saturday, 01-Jan-00 00:00:05 GMT":          5,
		"Expires: Sat Jan  1 00:00:05 2000":                  5,
		"Expires: Sat, 01 Jan 2000 0:00:05 GMT":              0,
		"Expires: " + at(5) + "|Expires: " + at(6):           0,
		"Expires: " + at(-1):                                 0,
		"Expires: 0":                                         0,
	} {
		synctest.Test(t, func(t *testing.T) {
			h := newHarness(t, "60s")
			h.answerWith(0, strings.Split(lines, "|")...)
			h.ask("GET /")
			if seconds > 0 {
				time.Sleep(seconds*time.Second - 1)
				if !h.isHit("GET /") {
					t.Errorf("%q is used for less than %d s", lines, seconds)
				}
				time.Sleep(time.Nanosecond)
			}
			if h.isHit("GET /") {
				t.Errorf("%q is used for more than %d s", lines, seconds)
			}
		})
	}
}

func TestAHitTellsItsAgeAndKeepsItsLifetime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHarness(t)
		h.answerWith(2*time.Second, "Cache-Control: max-age=60", "Age: 10")
		h.ask("GET /")
		time.Sleep(7 * time.Second)
		header := &h.begin("GET /").Response.Header
		for name, want := range map[string]string{"Age": "19", "Cache-Control": "max-age=60", "Date": at(2)} {
			if got := string(header.Get(name)); got != want {
				t.Errorf("%s is %q, want %q", name, got, want)
			}
		}
	})
}

func TestAClientCanAskForAFresherResponse(t *testing.T) {
	for line, hit := range map[string]bool{
		"Cache-Control: max-age=11": true, "Cache-Control: max-age=10": false, "Cache-Control: min-fresh=49": true,
		"Cache-Control: min-fresh=50": false, "Cache-Control: no-cache": false, "Pragma: no-cache": false,
	} {
		synctest.Test(t, func(t *testing.T) {
			h := newHarness(t, "60s")
			h.ask("GET /")
			time.Sleep(10 * time.Second)
			if h.isHit("GET /", line) != hit {
				t.Errorf("%s: hit is not %v", line, hit)
			}
			if got := h.ask("GET /"); (got == "1") != hit {
				t.Errorf("after %s, others get %s", line, got)
			}
		})
	}
}

func TestOnlyIfCachedNeverAsksTheUpstream(t *testing.T) {
	h := newHarness(t)
	// A failure would let any client open a breaker.
	if x := h.begin("GET /", "Cache-Control: only-if-cached"); x.Response.Status != 504 || x.Failure != nil {
		t.Errorf("got %d, %v", x.Response.Status, x.Failure)
	}
	h.expectCalls(0)
}

func TestARevalidationMakesAResponseFreshAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHarness(t)
		h.answer = func(x *chain.Exchange, _ int32) error {
			if string(x.Request.Header.Get("If-Modified-Since")) == at(-9) {
				x.Response.Status = http.StatusNotModified
				x.Response.SetBody(nil)
			} else {
				addLines(&x.Response.Header, []string{"Cache-Control: max-age=10", "Age: 5", "Last-Modified: " + at(-9)})
			}
			return nil
		}
		for _, wait := range []time.Duration{0, 5, 9} {
			time.Sleep(wait * time.Second)
			if got := h.ask("GET /"); got != "1" {
				t.Errorf("got %q", got)
			}
		}
		h.expectCalls(2)
	})
}

// FuzzFreshness holds that no header makes a response outlive the timeToLive, and that a guarded one
// reads as not shareable.
func FuzzFreshness(f *testing.F) {
	f.Add("public, max-age=60", "5", at(30), at(-5))
	f.Add(`a="b, s-maxage=9999999999999`, "99999999999999999999", "0", "Sat Jan  1 00:00:05 2000")
	f.Fuzz(func(t *testing.T, control, age, expires, date string) {
		x := new(chain.Exchange)
		header := &x.Response.Header
		for name, value := range map[string]string{"Cache-Control": control, "Age": age, "Expires": expires, "Date": date} {
			header.Add(name, []byte(value))
		}
		now := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
		fresh := newFreshness(header, parseDirectives(header), time.Minute, now, now)
		if fresh.born.After(now) || fresh.lifetime < 0 || fresh.expires.After(now.Add(min(fresh.lifetime, time.Minute))) {
			t.Errorf("%+v", fresh)
		}
		cachecontrol.MakePrivate(header)
		if told := parseDirectives(header); !told.private && !told.noStore {
			t.Errorf("it became %q", header.Get("Cache-Control"))
		}
	})
}
