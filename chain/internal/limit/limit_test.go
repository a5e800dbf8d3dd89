package limit

import (
	"testing"

	"sluice/chain"
	"sluice/conf"
)

func TestRequestSizeRefusesAKnownSizeAtOnce(t *testing.T) {
	filter := RequestSize(&chain.Setup{Args: conf.NewArgs(conf.Specs("RequestSize=2")[0])})
	for _, c := range []struct {
		length   int64
		body     string
		admitted bool
	}{{2, "ab", true}, {3, "", false}, {chain.UnknownLength, "abc", false}} {
		var x chain.Exchange
		x.Request.Length, x.Request.Body = c.length, []byte(c.body)
		if err := filter.Pre(&x); (err == nil) != c.admitted {
			t.Errorf("%v: got %v", c, err)
		}
	}
}
