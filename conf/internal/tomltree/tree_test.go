package tomltree

import (
	"fmt"
	"strings"
	"testing"
)

const sample = `top = 1 # [not] a = table
"a.b" = '''
] "x'''''
[server]
tls . "k\u0065y" = "v\"]"
[[routes]]
list = [
  "x", # one
  { z = 1979-05-27 07:32:00, a = [] },
]
[[routes]]
[routes.more]
on = true
`

func describe(n *Node, path string) (lines []string) {
	for i, child := range n.Children {
		name := path + "/" + child.Key
		if n.Kind == Array {
			name += fmt.Sprint(i)
		}
		lines = append(append(lines, fmt.Sprint(name, ":", child.Line)), describe(child, name)...)
	}
	return lines
}

func TestLinesAndOrder(t *testing.T) {
	root, err := Parse(sample)
	if err != nil {
		t.Fatal(err)
	}
	want := "/top:1 /a.b:2 /server:4 /server/tls:5 /server/tls/key:5 /routes:6 /routes/0:6 /routes/0/list:7 /routes/0/list/0:8 " +
		"/routes/0/list/1:9 /routes/0/list/1/z:9 /routes/0/list/1/a:9 /routes/1:11 /routes/1/more:12 /routes/1/more/on:13"
	if got := strings.Join(describe(root, ""), " "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got := root.Get("server").Get("tls").Get("key").Value; got != `v"]` {
		t.Errorf("value %q", got)
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"\na = " + strings.Repeat("[", 1<<20):      "2: tables and arrays nest deeper",
		"a = " + strings.Repeat("{a=", 1<<20):      "1: tables and arrays nest deeper",
		"[" + strings.Repeat("a.", 1<<20) + "a]\n": "1: tables and arrays nest deeper",
		"a = [1]\na = [2]\n":                       "defined",
		"a = 1\nb = \n":                            "2: expected value",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(fmt.Sprint(err.Line, ": ", err), want) {
			t.Errorf("%.20q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		root, err := Parse(text)
		if err != nil {
			return
		}
		lines := strings.Count(text, "\n") + 1
		var check func(*Node)
		check = func(n *Node) {
			if n.Line < 1 || n.Line > lines || (n.Kind == Scalar) != (n.Value != nil) {
				t.Fatalf("bad node %+v", n)
			}
			for _, child := range n.Children {
				check(child)
			}
		}
		check(root)
	})
}
