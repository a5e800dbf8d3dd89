package pattern

import (
	"bytes"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestGlobsCaptureAsARegexWould(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	matches := 0
	for range 3000 {
		text, expr, input := "a", "^a", "a"
		for i := range 1 + random.IntN(4) {
			piece := [][2]string{{"a", "a"}, {".", `\.`}, {"é", "é"}, {"?", "."}, {"*", ".*"}, {"{" + string(rune('p'+i)) + "}", "(.*)"}}[random.IntN(6)]
			text, expr = text+piece[0], expr+piece[1]
		}
		for range random.IntN(6) {
			input += []string{"a", ".", "é"}[random.IntN(3)]
		}
		p, err := Parse(text, '/', false)
		if err != nil {
			t.Fatal(err)
		}
		var m Matcher
		var got []string
		if m.Match(p, [][]byte{[]byte(input)}) {
			matches++
			got = []string{input}
			for _, c := range m.Captures {
				got = append(got, string(c.Value))
			}
		}
		if want := regexp.MustCompile(expr + "$").FindStringSubmatch(input); !slices.Equal(got, want) {
			t.Fatalf("%s on %s: got %q, want %q", text, input, got, want)
		}
	}
	if matches < 300 {
		t.Errorf("only %d matches", matches)
	}
}

func TestManyWildcardsDoNotBacktrackForEver(t *testing.T) {
	p, _ := Parse(strings.Repeat("/**/a", 20)+"/"+strings.Repeat("*a", 20)+"b", '/', false)
	input := append(bytes.Fields(bytes.Repeat([]byte("a "), 8000)), bytes.Repeat([]byte("a"), 8000))
	if new(Matcher).Match(p, input) {
		t.Error("it matched")
	}
}

func FuzzTheIndexFindsWhatMatches(f *testing.F) {
	f.Add(`/a/**/{n}.{e:\w{1,3}}/*x/{*r}`, "a/b/c.d/x/y")
	f.Fuzz(func(t *testing.T, text, path string) {
		p, err := Parse(text, '/', false)
		if err != nil {
			return
		}
		var index Index[bool]
		leaf := index.Leaf(p)
		input := bytes.FieldsFunc([]byte(path), func(r rune) bool { return r == '/' })
		var m Matcher
		if m.Match(p, input) && (!slices.Contains(index.Find(nil, input), leaf) || len(m.Captures) != len(p.Variables)) {
			t.Errorf("it matches with %d captures, and the index finds %v", len(m.Captures), index.Find(nil, input))
		}
	})
}
