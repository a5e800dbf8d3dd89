package regex

import (
	"errors"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func verbatim(text string) string { return text }

func replacer(t *testing.T, expr, replacement string) *Replacer {
	t.Helper()
	re, err := Compile(expr)
	if err != nil {
		t.Fatal(err)
	}
	r, err := re.Replacer(replacement, verbatim)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestMatchesTheWholeText(t *testing.T) {
	for _, c := range []struct{ expr, yes, no string }{
		{`\d+`, "12", "12a"},
		{`a|ab`, "ab", "abb"},
		{`(?i)gold`, "GOLD", "golden"},
		{`(?!prod).*`, "test", "prod1"},
		{`(?<x>\w)-\k<x>1`, "a-a1", "a-b1"},
		{`(?<n>a)(b)\2`, "abb", "aba"},
		{`\p{Alpha}[\p{Digit}_]\u00e9`, "a_é", "é_é"},
		{`(?=.)\Qa.(\E\u00e9`, "a.(é", "ab(é"},
		{`[]a(]+`, "](", "b"},
	} {
		re, err := Compile(c.expr)
		if err != nil {
			t.Errorf("%s: %v", c.expr, err)
			continue
		}
		for text, want := range map[string]bool{c.yes: true, c.no: false} {
			if got, err := re.Match([]byte(text)); got != want || err != nil {
				t.Errorf("%s on %q: %v, %v", c.expr, text, got, err)
			}
		}
	}
}

func TestRefusesWhatWouldMeanSomethingElse(t *testing.T) {
	for expr, want := range map[string]string{
		`[a[0-9]`: "missing closing ]", `[z-a[b]]`: "range", `a)|(b`: "unexpected )",
		`(a`: "missing closing )", `[a`: "missing closing ]", `a\`: "backslash", `(?<a>.)(?<a>.)`: "two groups", `(?<a-b>.)`: "name",
	} {
		if _, err := Compile(expr); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", expr, err, want)
		}
	}
}

func TestBacktrackingGivesUp(t *testing.T) {
	text := []byte(strings.Repeat("a", 64) + "!")
	re, _ := Compile(`(?=a)(a+)+b`)
	if _, err := re.Match(text); !errors.Is(err, ErrTooSlow) {
		t.Errorf("match: %v", err)
	}
	if _, err := replacer(t, `(?=a)(a+)+b`, "x").Append(nil, text); !errors.Is(err, ErrTooSlow) {
		t.Errorf("replace: %v", err)
	}
}

func TestReplace(t *testing.T) {
	for _, c := range [][4]string{
		{`/x/(?<rest>.*)`, `/${rest}`, "/x/a$1", "/a$1"},
		{`/x/?(?<rest>.*)`, `/$\{rest}`, "/x", "/"},
		{`/([a-z]+)/([0-9]+)`, `/$2/$1x`, "/ab/12", "/12/abx"},
		{`(a)`, `$11\$`, "a", "a1$"},
		{`-`, `_`, "a-b-c", "a_b_c"},
		{`(a)|b`, `[$1]`, "ab", "[a][]"},
		{`(?<=é)(?<n>\d)(x)`, `$2${n}`, "\xffé1x é2x", "\xfféx1 éx2"},
	} {
		if got, err := replacer(t, c[0], c[1]).Append(nil, []byte(c[2])); string(got) != c[3] || err != nil {
			t.Errorf("%q: got %q, %v", c, got, err)
		}
	}
	re, _ := Compile(`(?<a>.)`)
	for _, bad := range []string{"$2", "${b}", "$", "$a", "${a"} {
		if _, err := re.Replacer(bad, verbatim); err == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}

func TestTailMatcherAgreesWithTheEngine(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(count int, pieces ...string) (text string) {
		for range random.IntN(count) {
			text += pieces[random.IntN(len(pieces))]
		}
		return text
	}
	simple := 0
	for range 5000 {
		expr := draw(2, "^") + draw(3, "/", "a", "/a", "(b)", "/?", "(?i)") + "(" + draw(3, "/", "/?", ".*", ".*", "a??", ".+") + ")" + draw(3, "$", ".*", "a")
		r, engine := replacer(t, expr, "<$0|$1>"), regexp.MustCompile(expr)
		if r.tail == nil {
			continue
		}
		simple++
		for range 20 {
			text := draw(7, "/", "a", "b", "A", "\xff")
			if got, _ := r.Append(nil, []byte(text)); string(got) != engine.ReplaceAllString(text, "<${0}|${1}>") {
				t.Fatalf("%s on %q: got %q", expr, text, got)
			}
		}
	}
	if simple < 200 {
		t.Errorf("only %d expressions took the short way", simple)
	}
}

func FuzzCompileAndReplace(f *testing.F) {
	f.Add(`/x/(?<rest>.*)`, `/${rest}`, "/x/y")
	f.Add(`(?<=a)[^\]]\Qb\E(c)?`, `$1\\`, "aab")
	f.Fuzz(func(t *testing.T, expr, replacement, text string) {
		re, err := Compile(expr)
		if err != nil || strings.Contains(text, "\n") {
			return
		}
		if r, err := re.Replacer(replacement, verbatim); err == nil {
			_, _ = r.Append(nil, []byte(text))
		}
		if r, err := re.Replacer("$0", verbatim); err == nil {
			if got, err := r.Append(nil, []byte(text)); err == nil && string(got) != text {
				t.Fatalf("replacing each match by itself gave %q", got)
			}
		}
	})
}
