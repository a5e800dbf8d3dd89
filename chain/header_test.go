package chain

import (
	"fmt"
	"regexp"
	"slices"
	"testing"
)

func (h *Header) String() (text string) {
	for i := range h.Len() {
		text += string(h.Line(i))
	}
	return text
}

func TestHeaderEditsKeepOrderAndSpelling(t *testing.T) {
	var h Header
	if !h.AddLines([]byte("a:1\r\nB: 2\r\nA: 3\r\nc:  4 \r\nb: 5\r\n")) {
		t.Fatal("refused")
	}
	h.Set("A", []byte("x\r\nEvil: 1\x00"))
	h.Del("b")
	h.Add("C", []byte(`, 5 ,"6,\"7", `))
	if want := "A: x%0D%0AEvil: 1%00\r\nc:  4 \r\nC: , 5 ,\"6,\\\"7\", \r\n"; h.String() != want {
		t.Errorf("got %q", h.String())
	}
	if got := fmt.Sprintf("%s", slices.Collect(h.Items("c"))); got != `[4 5 "6,\"7"]` {
		t.Errorf("items: %s", got)
	}
}

func FuzzAddLines(f *testing.F) {
	f.Add("Name: a longer\tvalue \xff\r\nb:\r\n")
	f.Add("Name: 12345678\x7f\r\n")
	grammar := regexp.MustCompile("^([-!#$%&'*+.^_`|~0-9A-Za-z]+:[^\\x00-\\x08\\x0a-\\x1f\\x7f]*\r\n)*$")
	f.Fuzz(func(t *testing.T, lines string) {
		var h Header
		if accepted := h.AddLines([]byte(lines)); accepted != grammar.MatchString(lines) || (accepted && h.String() != lines) {
			t.Errorf("accepted: %v, as %q", accepted, h.String())
		}
	})
}
