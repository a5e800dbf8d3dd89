package chain

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func headerOf(name string, values ...string) *Header {
	h := new(Header)
	for _, value := range values {
		h.Add(name, []byte(value))
	}
	return h
}

func TestCookies(t *testing.T) {
	h := headerOf("cookie", `A=0;a=1; b=a=2 ;; a = "3" ;a`, `b="; a=4"; a="`)
	if got := fmt.Sprintf("%q", slices.Collect(h.Cookies("a"))); got != `["1" "3" "" "4\"" "\""]` {
		t.Errorf("got %s", got)
	}
}

// FuzzCookies holds that no cookie that net/http finds is missed or read otherwise.
func FuzzCookies(f *testing.F) {
	f.Add(`a=1; b="2";a = 3; c`)
	f.Fuzz(func(t *testing.T, line string) {
		h := headerOf("Cookie", line)
		request := http.Request{Header: http.Header{"Cookie": {string(h.Value(0))}}}
		for _, cookie := range request.Cookies() {
			same := func(value []byte) bool { return strings.TrimSpace(string(value)) == strings.TrimSpace(cookie.Value) }
			if values := slices.Collect(h.Cookies(cookie.Name)); !slices.ContainsFunc(values, same) {
				t.Errorf("net/http finds %v, and we %q", cookie, values)
			}
		}
	})
}

func TestForwardedEntries(t *testing.T) {
	for want, entries := range map[string]string{
		"192.0.2.1":  "192.0.2.1 192.0.2.1:80 ::ffff:192.0.2.1 [::ffff:192.0.2.1]:80",
		"fe80::1":    "fe80::1 [fe80::1] [fe80::1]:80 fe80::1%eth0 [fe80::1%eth0]:80",
		"invalid IP": `unknown "192.0.2.1" [::1]" [::1 [::1]80 192.0.2.1:x 192.0.2.1: 192.0.2.1%a fe80::1%" 192.0.2.01`,
	} {
		for entry := range strings.FieldsSeq(entries) {
			h := headerOf("x-forwarded-for", "10.0.0.1", "", "10.0.0.2,\t"+entry)
			if got := fmt.Sprint(slices.Collect(h.ForwardedFor())); got != "["+want+" 10.0.0.2 10.0.0.1]" {
				t.Errorf("%s: got %s", entry, got)
			}
		}
	}
}

func TestTheClientIsNotSoughtPastAnEntryThatIsNoAddress(t *testing.T) {
	x := Exchange{Peer: netip.MustParseAddrPort("10.0.0.1:1")}
	x.Request.Header = *headerOf("X-Forwarded-For", "192.0.2.1, unknown, 10.0.0.2")
	if got := x.Client([]netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}); got.String() != "10.0.0.2" {
		t.Errorf("got %s", got)
	}
}

// FuzzForwardedFor holds that nothing that a client writes changes the address that its proxy appends.
func FuzzForwardedFor(f *testing.F) {
	f.Add(`[10.0.0.1]"`)
	f.Add("192.0.2.1")
	f.Add(`10.0.0.1:80, fe80::1%eth0,, "\`)
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	f.Fuzz(func(t *testing.T, forged string) {
		x := Exchange{Peer: netip.MustParseAddrPort("10.0.0.1:1")}
		x.Request.Header = *headerOf("X-Forwarded-For", forged, forged+", 203.0.113.9, 10.0.0.2")
		if got := x.Client(trusted); got.String() != "203.0.113.9" {
			t.Errorf("the client is %s", got)
		}
		for address := range x.Request.Header.ForwardedFor() {
			if address.Is4In6() || address.Zone() != "" {
				t.Errorf("%s would match no network", address)
			}
		}
	})
}

func TestOnlyTrustedProxiesNameTheClient(t *testing.T) {
	for peer, want := range map[string]string{"10.0.0.1:1": "192.0.2.2", "203.0.113.9:1": "203.0.113.9"} {
		x := Exchange{Peer: netip.MustParseAddrPort(peer)}
		x.Request.Header = *headerOf("X-Forwarded-For", "192.0.2.1, 192.0.2.2, 10.0.0.2")
		if got := x.Client([]netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}); got.String() != want {
			t.Errorf("from %s: got %s", peer, got)
		}
	}
}
