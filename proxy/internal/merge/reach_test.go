package merge

import (
	"slices"
	"strings"
	"testing"
)

func TestTheLocatorCountsTheGuardsThatAreOnTheWay(t *testing.T) {
	global := func(paths string) string {
		return "global_filters = [{ name = 'Login', when = ['Path=" + paths + "'] }]\n"
	}
	store, inner := static("lb://shop", "/store/**", ""), static("lb://shop", "/inner/**", "")
	rest := static("lb://shop", "/**", "")
	for text, published := range map[string]bool{
		global("/admin/**") + store:                             true,
		global("/stores/**") + store:                            true,
		global("/admin/**, /store/admin") + store:               false,
		global("/store") + store:                                false,
		global("/**/admin") + store:                             false,
		global("/store/**") + static("lb://shop", "/store", ""): false,
		global("/admin/**") + rest:                              false,

		static("no://op", "/api/**", "'Login', 'SetRequestUri=lb://shop/x'"):              false,
		static("no://op", "/api/**", "'SetRequestUri=lb://shop/x'"):                       true,
		static("http://up", "/api/**", "'Login=lb://shop/check'"):                         true,
		static("forward:/", "/api/**", "'Login', 'SetPath=/inner/x'") + inner:             false,
		static("forward:/x", "/api/**", "'Login', 'PrefixPath=/inner'") + inner:           false,
		static("forward:/x", "/api/**", "'Login', 'AddRequestHeader=A,b'") + inner:        true,
		static("forward:/x", "/api/**", "'Login'") + rest:                                 false,
		static("forward:/x", "/api/**", "'Login'") + static("http://up", "/x", "") + rest: true,
	} {
		r := startLogged(t, t.TempDir(), twoServices+text)
		if r.publishes("shop") != published || !r.publishes("open") || published != (r.log.Len() == 0) {
			t.Errorf("%s\nshop is published: %t, and open: %t, with the log %q", text, r.publishes("shop"), r.publishes("open"), r.log.String())
		}
	}
}

func TestTheLocatorSaysHowToDeclareAHarmlessFilter(t *testing.T) {
	for filter, offered := range map[string]bool{"'Undeclared'": true, "'Login'": false, "'Undeclared', 'Login'": false} {
		r := startLogged(t, t.TempDir(), twoServices+static("lb://shop", "/api/**", filter))
		if said := Bypasses(r.file.config, r.file.table).Error(); strings.Contains(said, `guard = "none"`) != offered {
			t.Errorf("%s: got %q", filter, said)
		}
	}
}

func TestTheIndexFindsWhatAScanWouldAndNoMore(t *testing.T) {
	patterns := []string{"/", "/a", "/a*", "/a/", "/a/**", "/a/b", "/a/b/{c}", "/ab", "/ab/**", "/b/**"} // sorted by their starts
	var index destinationIndex
	for _, pattern := range patterns {
		index.add([]pathStart{startOf(pattern)}, nil, nil)
	}
	for _, target := range append(patterns, "/a/b/c/d", "/abc", "/c", "/{all}") {
		var got, want []pathStart
		for _, entry := range index.find(startOf(target)) {
			got = append(got, entry.pathStart)
		}
		for _, pattern := range patterns {
			if start := startOf(pattern); start.overlaps(startOf(target)) {
				want = append(want, start)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", target, got, want)
		}
	}
}
