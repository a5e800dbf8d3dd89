package regex

import "testing"

func TestJavasOwnClassesAndQuantifiers(t *testing.T) {
	for _, c := range []struct{ expr, takes, refuses string }{
		{`[a-z&&[^b]]+`, "acz", "abc"},
		{`[a[0-9]]+`, "a19", "ab"},
		{`[^a[0-9]]`, "b", "7"},
		{`[a-z&&[def]]`, "e", "a"},
		{`[\w&&[^\d]&&[^_]]+`, "aZ", "a_"},
		{`[[aA]x-]+`, "aA-x", "b"},
		{`[a&&b]|c`, "c", "a"},
		{`(?i)[a-c&&[^b]]`, "A", "B"},
		{`[\p{Alpha}[é]]+`, "aé", "è"},
		{`a*+b`, "aab", "aa"},
		{`a*+a|x`, "x", "aa"},
		{`(ab|a)++b`, "abb", "ab"},
		{`x[0-9]{1,2}+\d`, "x123", "x12"},
		{`é?+é`, "éé", "é"},
		{`\x41++B`, "AAB", "B"},
		{`\++`, "++", "a"},
	} {
		re, err := Compile(c.expr)
		if err != nil {
			t.Errorf("%s: %v", c.expr, err)
			continue
		}
		taken, _ := re.Match([]byte(c.takes))
		wronglyTaken, _ := re.Match([]byte(c.refuses))
		if !taken || wronglyTaken {
			t.Errorf("%s: %q gives %v, and %q gives %v", c.expr, c.takes, taken, c.refuses, wronglyTaken)
		}
	}
}
