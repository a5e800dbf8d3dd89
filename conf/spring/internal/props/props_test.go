package props

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

// flat lists a file's properties as name=value@line, with | between documents; or gives its fault.
func flat(name, text string) string {
	documents, fault := Parse(name, filepath.Ext(name), []byte(text))
	if fault != nil {
		return fault.String()
	}
	var parts []string
	for _, document := range documents {
		document.Walk(func(n *Node) { parts = append(parts, fmt.Sprintf("%s=%s@%d", n.Path, n.Value, n.Place.Line)) })
		parts = append(parts, "|")
	}
	return strings.TrimSuffix(strings.Join(parts, " "), " |")
}

func aliasFlood() string {
	text := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := range 12 {
		text += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 8))
	}
	return text
}

var files = [][3]string{
	{"a.yml", "a:\n  b.c: 1.10\n  '[x.y]': ~\n  l: [p, {q: r}]\n---\ne: []", "a.b.c=1.1@2 a[x.y]=@3 a.l[0]=p@4 a.l[1].q=r@4 | e=@6"},
	{"a.yml", "\ufeffa: @my.token@ # \xd6\xd0\xce\xc4\xc2\x85\r\n# \xc2\x85: \xc2\x80\r\nb: é\r\n", "a=@my.token@@1 b=é@3"},
	{"a.yml", "a: \xd6\xd0", "a=" + Unreadable + Unreadable + "@1"},
	{"a.yml", "a: &a {l: [1, 2], m: 3}\nb:\n  <<: *a\n  l: [4]", "a.l[0]=1@1 a.l[1]=2@1 a.m=3@1 b.l[0]=4@4 b.m=3@1"},
	{"a.yml", "a:\n  [/**]: b", "a[/**]=b@2"},
	{"a.yml", "a: 1\nb: 2\na: 3", `a.yml:3: "a" stands on line 1 already`},
	{"a.yml", "a:\n  b: 1\n  c: 2\n d: 3\ne: 4", "a.yml:4: this is not valid YAML"},
	{"a.yml", "a:\n\tb: 1", "a.yml:2: this is not valid YAML: found character that cannot start any token; indent with spaces"},
	{"a.yml", "a: 1\nb: *", "a.yml:2: this is not valid YAML"},
	{"a.yml", "a=1\nb=2", "a.yml:1: expected lines such as"},
	{"a.yml", "a: &a [*a]", "a.yml:1: the alias *a holds itself"},
	{"a.yml", aliasFlood(), "a.yml:1: aliases repeat more than"},
	{"a.yml", "a: " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "a.yml:1: properties nest deeper"},
	{"a.properties", "! c\\\na.b[0] = x\\\n   y\\\\\nc\\:d:\\u0041\\t\\ud83d\\ude00\ne f\ng\n#---\nh[]=1, 2", "a.b[0]=xy\\@2 c:d=A\t😀@4 e=f@5 g=@6 | h[0]=1@8 h[1]=2@8"},
	{"a.properties", "# \xd6\x5c\na=caf\xe9\na-b=1\naB=2\\", "a=café@2 a-b=2@4"},
	{"a.properties", "\na=\\u00g1", `a.properties:2: \u needs four`},
	{"a.json", "[{\"id\": \"a\",\n\"n\": null, \"order\": 1e0,\n\"l\": []}]", "sluice.route-definitions[0].id=a@1 sluice.route-definitions[0].order=1e0@2 sluice.route-definitions[0].l=@3"},
	{"a.json", `{"server": {"port": 1}}`, "server.port=1@1"},
	{"a.json", "[\n{},\n]", "a.json:3: this is not valid JSON"},
}

func TestFiles(t *testing.T) {
	for _, c := range files {
		if got := flat(c[0], c[1]); got != c[2] && (!strings.HasPrefix(c[2], c[0]) || !strings.HasPrefix(got, c[2])) {
			t.Errorf("%.80q:\n got %q\nwant %q", c[1], got, c[2])
		}
	}
}

func fuzz(f *testing.F, name string) {
	for _, c := range files {
		if c[0] == name && len(c[1]) < 200 {
			f.Add(c[1])
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		documents, fault := Parse(name, filepath.Ext(name), []byte(text))
		if fault != nil && (fault.Place.Line < 1 || fault.Place.Line > len(text)+1) {
			t.Fatalf("the fault has no line: %v", fault)
		}
		for _, document := range documents {
			document.Walk(func(n *Node) {
				if n.Place.Line < 1 {
					t.Fatalf("%s has no line", n.Path)
				}
			})
		}
	})
}

func FuzzYAML(f *testing.F)       { fuzz(f, "a.yml") }
func FuzzProperties(f *testing.F) { fuzz(f, "a.properties") }
func FuzzJSON(f *testing.F)       { fuzz(f, "a.json") }
