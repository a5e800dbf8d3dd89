package pattern

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/gopher-lua/pm"
)

func TestMatchesAgreeWithTheInterpreters(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	pick := func(choices string) string {
		words := strings.Split(choices, "|")
		return words[random.IntN(len(words))]
	}
	run := func() (text string) {
		for range 1 + random.IntN(2) {
			text += pick("a|b|.|%d|%A|%s|%p|%(|[ab]|[^a1]|[a-c%d]") + pick("||*|+|-|?")
		}
		return text
	}
	matches := 0
	for range 20_000 {
		source, text := pick("||^")+run()+"("+run()+")"+pick("|||%1|%b()")+pick("|"+run())+pick("||$"), ""
		for range random.IntN(12) {
			text += pick("a|a|b|1| |(|)")
		}
		p, err := Compile(source)
		theirs, theirErr := pm.Find(source, []byte(text), 0, 1)
		if err != nil || theirErr != nil {
			t.Fatal(source, err, theirErr)
		}
		var got, want []Span
		if m := p.Matcher(text, func() {}); m.Find(0) {
			got = []Span{m.Whole, m.Captures[0]}
		}
		for _, m := range theirs {
			want, matches = []Span{{m.Capture(0), m.Capture(1)}, {m.Capture(2), m.Capture(3)}}, matches+1
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%q in %q: got %v, want %v", source, text, got, want)
		}
	}
	if matches < 2000 {
		t.Errorf("only %d matches were compared", matches)
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("^(a-)()%f[%w]%b<>[]%]a-]+%1%2$", "a<b>]a")
	f.Add("(.*)%1", "abab")
	f.Fuzz(func(t *testing.T, source, text string) {
		p, err := Compile(source)
		if err != nil {
			return
		}
		checks := 0
		m := p.Matcher(text, func() {
			if checks++; checks > 100 {
				t.SkipNow()
			}
		})
		if !m.Find(0) {
			return
		}
		for _, span := range m.Captures {
			if span.Start < m.Whole.Start || max(span.Start, span.End) > m.Whole.End || m.Whole.End > len(text) || (span.End >= 0 && span.End < span.Start) {
				t.Errorf("the capture %v is not within %v", span, m.Whole)
			}
		}
	})
}
