package spel

import (
	"fmt"
	"path"
	"slices"
	"testing"
)

var selections = map[string]string{
	`true`:             "{[] [] []}",
	`metadata['edge']`: "{[] [] [[edge true]]}",
	`metadata['a'] != null && 'b'.equals(metadata.get("a"))`:            "{[] [] [[a b]]}",
	`serviceId.toLowerCase().contains('a') || serviceId == 'B'`:         "{[*a* B] [] []}",
	`!serviceId.startsWith('x-') and serviceId != 'edge'`:               "{[] [x-* edge] []}",
	`(serviceId == 'a' or serviceId == 'b') and metadata['k'] == 'v'`:   "{[a b] [] [[k v]]}",
	`serviceId matches 'shop-.*|cart'`:                                  "{[shop-* cart] [] []}",
	`serviceId == 'a' or serviceId == 'b' and metadata['k'] == 'v'`:     "",
	`{'a', 'b'}.contains(serviceId.toLowerCase())`:                      "{[a b] [] []}",
	`!{'a','b'}.contains(serviceId)`:                                    "{[] [a b] []}",
	`serviceId matches '^(a|b-.*)$'`:                                    "{[a b-*] [] []}",
	`serviceId != 'a' or serviceId == 'b'`:                              "",
	`serviceId.contains('a') and serviceId.contains('b')`:               "",
	`serviceId matches 'a.c'`:                                           "",
	`metadata['a'] != null`:                                             "",
	`metadata['a'] != null and metadata['b'] == 'c'`:                    "",
	`metadata['a'] == 'b' or metadata['c'] == 'd'`:                      "",
	`T(java.lang.System).getenv('A') == 'b' and serviceId.endsWith('')`: "",
}

func TestInclude(t *testing.T) {
	for expr, want := range selections {
		if got, ok := Include(expr); ok != (want != "") || (ok && fmt.Sprint(got) != want) {
			t.Errorf("%s gives %v, %v; want %s", expr, got, ok, want)
		}
	}
}

func TestTemplate(t *testing.T) {
	for expr, want := range map[string]string{
		`'/'+serviceId + "/" +serviceId.toUpperCase()`: "/plain/UPPER", `'it''s+' + serviceId.toLowerCase()`: "it's+lower", `2`: "2",
		`'/' + serviceId.toLowerCase().replace('-service', '') + '/**'`: "/replaced/**",
		`'a' +`: "", `/a/**`: "", `serviceId.substring(1)`: "",
	} {
		if got, ok := Template(expr, Names{"plain", "lower", "UPPER", "replaced"}); got != want || ok != (want != "") {
			t.Errorf("%s gives %q, %v; want %q", expr, got, ok, want)
		}
	}
}

func FuzzExpressions(f *testing.F) {
	for expr := range selections {
		f.Add(expr)
	}
	f.Fuzz(func(t *testing.T, expr string) {
		if text, _ := Template(expr, Names{}); len(text) > len(expr) {
			t.Fatalf("the template grew to %q", text)
		}
		selection, _ := Include(expr)
		for _, glob := range slices.Concat(selection.Only, selection.Except) {
			if _, err := path.Match(glob, ""); err != nil {
				t.Fatalf("%q: %v", glob, err)
			}
		}
	})
}
