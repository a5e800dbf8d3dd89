package forward

import (
	"math"
	"regexp"
	"testing"
	"time"
)

func TestGRPCTimeouts(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"1H": time.Hour, "2M": 2 * time.Minute, "3S": 3 * time.Second, "4m": 4 * time.Millisecond, "5u": 5 * time.Microsecond, "99999999n": 99999999,
		"0S": 1, "99999999H": math.MaxInt64 / time.Hour * time.Hour, "": 0, "S": 0, "1": 0, "1s": 0, "-1S": 0, "123456789n": 0,
	} {
		if got := parseGRPCTimeout([]byte(text)); got != want {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func FuzzGRPCTimeout(f *testing.F) {
	f.Add("99999999H")
	valid := regexp.MustCompile(`^[0-9]{1,8}[numSMH]$`)
	f.Fuzz(func(t *testing.T, text string) {
		if got := parseGRPCTimeout([]byte(text)); got < 0 || (got > 0) != valid.MatchString(text) {
			t.Errorf("got %v", got)
		}
	})
}
