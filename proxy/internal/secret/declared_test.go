package secret

import (
	"fmt"
	"strings"
	"testing"

	"sluice/chain"
)

// declareFor compiles a filter, and forgets its declarations when the test ends.
func declareFor(t *testing.T, name string, filter chain.Filter) {
	before := declared.Load()
	t.Cleanup(func() { declared.Store(before) })
	Declaring(name, func(*chain.Setup) chain.Filter { return filter })(nil)
}

func TestWhatAFilterDeclaresIsMasked(t *testing.T) {
	declareFor(t, "Sign", chain.Filter{SecretArgs: []string{"salts", "db.pin"}, SecretParams: []string{"Code"}})
	for text, want := range map[string]string{
		"Sign=salt->x,salts.a->x,SALTS[1]->x,db.pin->x,db.user->u,password->x": "# # # # u #",
		"Sign=x | Other=salt->x":                         "# x",
		"AddRequestParameter=code,x | Query=page,1":      "code # page 1",
		"RedirectTo=302,https://h/?a=1&c%6Fde=x&codes=2": "302 https://h/?a=1&c%6Fde=#&codes=2",
	} {
		if got := values(Specs(specs(text))); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestASecretParameterIsKnownInEachSpelling(t *testing.T) {
	long := strings.Repeat("n", 200)
	declareFor(t, "Guard", chain.Filter{SecretParams: []string{"code", "a b", long}})
	for name, want := range map[string]bool{
		"code": true, "CODE": true, "%63%6f%64%65": true, "a+b": true, "a%20b": true, "access_t%6Fken": true,
		long: true, strings.Repeat("%6e", 200): true, "": false, "zipcode": false, "%": false, "pa%67e": false,
	} {
		if IsParam(name) != want {
			t.Errorf("%s: want %t", name, want)
		}
	}
	for i := range maxParams {
		declareFor(t, "Guard", chain.Filter{SecretParams: []string{fmt.Sprint("p", i)}})
	}
	if !IsParam("page") || len(declared.Load().params) > maxParams+1 {
		t.Errorf("past the limit, %d names are kept, and page is secret: %t", len(declared.Load().params), IsParam("page"))
	}
}
