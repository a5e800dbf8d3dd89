package netrange

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"testing"
)

var examples = map[string]string{
	`127\.0\.0\.1`:                    "[127.0.0.1/32]",
	`10.0.0.*`:                        "[10.0.0.0/24]",
	`^192\.168\.\d{1,3}\.\d{1,3}$`:    "[192.168.0.0/16]",
	`172\.(1[6-9]|2\d|3[01])\..*|::1`: "[172.16.0.0/12 ::1/128]",
	`10\.0\.0\.[1-3]`:                 "[10.0.0.1/32 10.0.0.2/31]",
	`.*`:                              "[0.0.0.0/0 ::/0]",
	`2001:db8:.*|0:0:0:0:0:0:0:1`:     "[::1/128 2001:db8::/32]",
	`f[cd][0-9a-f]{2}:.*|10.0.0.*`:    "[10.0.0.0/24 fc00::/7]",
	`2600:1f18:(a|b):0:0:0:0:[1-3]`:   "[2600:1f18:a::1/128 2600:1f18:a::2/127 2600:1f18:b::1/128 2600:1f18:b::2/127]",
	`203.0.113.*`:                     "[203.0.113.0/24]",
	`2001:db8::1`:                     "[]",
	`.*:1`:                            "its addresses make more than 1024 networks",
	`10.0.0.0/8`:                      "[]",
	`.*1`:                             "its addresses make more than 1024 networks",
	`a)|(b`:                           "it is not a plain regex of at most 4 KB",
}

func TestNetworks(t *testing.T) {
	for expr, want := range examples {
		networks, err := Networks(expr)
		got := fmt.Sprint(networks)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s gives %s, want %s", expr, got, want)
		}
	}
}

// FuzzNetworks holds that no address is trusted which the regex refuses.
func FuzzNetworks(f *testing.F) {
	for expr := range examples {
		f.Add(expr, byte(10), byte(0), byte(0), byte(3))
	}
	f.Fuzz(func(t *testing.T, expr string, a, b, c, d byte) {
		networks, err := Networks(expr)
		if err != nil {
			return
		}
		address := netip.AddrFrom4([4]byte{a, b, c, d})
		trusted := slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
		if trusted && !regexp.MustCompile(`^(?:`+expr+`)$`).MatchString(address.String()) {
			t.Fatalf("%v is in %v", address, networks)
		}
		for _, network := range networks {
			if b := network.Addr().As16(); network.Addr().Is6() && !network.Addr().IsLoopback() {
				spelled := ""
				for i := 0; i < len(b); i += 2 {
					spelled += fmt.Sprintf(":%x", int(b[i])<<8|int(b[i+1]))
				}
				if !regexp.MustCompile(`^(?:` + expr + `)$`).MatchString(spelled[1:]) {
					t.Fatalf("%s is in %v", spelled[1:], networks)
				}
			}
		}
	})
}
