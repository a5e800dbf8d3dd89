package spelling

import (
	"bytes"
	"testing"
)

func TestSpellings(t *testing.T) {
	for path, want := range map[string][2]string{
		"/a/b/":          {"/a/b/", "/a/b/"},
		"//%61;x/;y/%7e": {"/a/~", "/a/~"},
		`/a%2fb\c%5C`:    {"/a%2Fb%5Cc%5C", "/a/b/c/"},
		"/a;x%2Fb":       {"/a", "/a/b"},
		"/é%c3%a9%3b%25": {"/%C3%A9%C3%A9%3B%25", "/%C3%A9%C3%A9"},
		"/a+%2b:%3a":     {"/a+%2B:%3A", "/a+%2B:%3A"},
	} {
		if got := [2]string{string(Canonical(nil, []byte(path))), string(Split(nil, []byte(path)))}; got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

// FuzzSpelling holds that there is one spelling, and that IsPlain takes no other for it.
func FuzzSpelling(f *testing.F) {
	f.Add([]byte(`//a%2F;b\%zz%25%36%`))
	f.Fuzz(func(t *testing.T, path []byte) {
		for _, reduce := range []func(dst, path []byte) []byte{Canonical, Split} {
			once := reduce(nil, path)
			if twice := reduce(nil, once); !bytes.Equal(once, twice) || (IsPlain(path) && !bytes.Equal(once, path)) {
				t.Errorf("%q, then %q", once, twice)
			}
		}
	})
}
