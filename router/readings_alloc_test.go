//go:build !race

package router

import (
	"testing"

	"sluice/chain"
)

func TestAnAmbiguousRequestAllocatesNothing(t *testing.T) {
	table := tableOf(t, matching("Path=/api/**", "Header=X-As,a", "Cookie=as,a", "Query=as,a", "XForwardedRemoteAddr=192.0.2.1")+
		"\nfilters = ['RewritePath=/api/(?<rest>.*), /${rest}', 'RemoveRequestHeader=X-As']", "")
	x := request("GET /%61pi/a%2Fb;v/c%5Cd?as=a&as=b")
	lines, sent := []byte("X-As: a, b\r\nX_As: c\r\nCookie: as=a; as=b\r\nX-Forwarded-For: 192.0.2.1\r\n"), x.Request
	count := testing.AllocsPerRun(100, func() {
		x.Reset()
		x.Request.Method, x.Request.Path, x.Request.Query = sent.Method, sent.Path, sent.Query
		x.Request.Header.AddLines(lines)
		route, err := table.Match(x)
		if err != nil || route.Rank != 0 {
			t.Fatal(route, err)
		}
		route.Chain.Run(x, silent{})
	})
	if count != 0 || string(x.Request.Path) != "/a%2Fb;v/c%5Cd" {
		t.Errorf("%v allocations for %s", count, x.Request.Path)
	}
}

type silent struct{ echo }

func (silent) Serve(*chain.Exchange) error { return nil }
