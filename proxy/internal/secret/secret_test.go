package secret

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"sluice/conf"
)

// specs reads short forms that are set apart by " | ". An argument written as key->value has that key.
func specs(text string) []conf.Spec {
	list := conf.Specs(strings.Split(text, " | ")...)
	for _, spec := range list {
		for i, arg := range spec.Args {
			if key, value, named := strings.Cut(arg.Value, "->"); named {
				spec.Args[i] = conf.Arg{Key: key, Value: value}
			}
		}
	}
	return list
}

func values(list []conf.Spec) string {
	var all []string
	for _, spec := range list {
		for _, arg := range spec.Args {
			all = append(all, strings.ReplaceAll(arg.Value, Mask, "#"))
		}
	}
	return strings.Join(all, " ")
}

func TestWhatIsMasked(t *testing.T) {
	for text, want := range map[string]string{
		"Jwt=secret->s,cookie->session,tokenHeader->X-Token":          "# session X-Token",
		"Jwt=jwksUri->https://u:p@h/keys?k=1,issuer->https://h":       "https://u:#@h/keys?# https://h",
		"BasicAuth=users.alice->p,USERS[1]->b:p,userHeader->X-User":   "# # X-User",
		"ApiKey=k1,keys.2->k2,key->k3,header->X-Key":                  "# # # X-Key",
		"SetRequestHeader=Authorization,x | AddRequestHeader=X-A,x":   "Authorization # X-A x",
		"AddRequestHeader=value->x,name->x-api-key":                   "# x-api-key",
		"AddRequestHeader=X-A,Bearer x | AddResponseHeader=X-A,Basic": "X-A # X-A Basic",
		"AddRequestHeadersIfNotPresent=X-A:1,Proxy-Authorization: x":  "X-A:1 Proxy-Authorization:#",
		"AddRequestParameter=access_token,x | Query=page,1":           "access_token # page 1",
		"Header=X-Secret,x | Cookie=JSESSIONID,x | Header=Cookie":     "X-Secret # JSESSIONID # Cookie",
		"RemoveRequestHeader=Authorization":                           "Authorization",
		"RequestRateLimiter=key->header:X-Token,requestedTokens->1":   "header:X-Token 1",
		"Custom=client-secret->x,db.password->x,user->u":              "# # u",
		"RedirectTo=302,https://h/?a=1&token=x&b=2":                   "302 https://h/?a=1&token=#&b=2",
	} {
		written := specs(text)
		if got := values(Specs(written)); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
		if strings.Contains(values(written), "#") {
			t.Errorf("%s: masking changed the original", text)
		}
	}
	if got := Spec(conf.Spec{Name: "Jwt", Unless: specs("Header=X-Token,x")}); values(got.Unless) != "X-Token #" {
		t.Errorf("got %v", got)
	}
}

func TestAMaskComesBackOnlyAsTheSecretThatItStoodFor(t *testing.T) {
	const refused = ""
	for _, c := range [][3]string{ // stored, posted, result
		{"Jwt=secret->s,issuer->a", "StripPrefix=1 | Jwt=issuer->b,secret->#", "1 b s"},
		{"SetRequestHeader=X-Token,a | SetRequestHeader=Cookie,b", "SetRequestHeader=Cookie,# | SetRequestHeader=X-Token,#", "Cookie b X-Token a"},
		{"SetRequestHeader=X-Token,a | SetRequestHeader=Cookie,b", "SetRequestHeader=Cookie,#", "Cookie b"},
		{"BasicAuth=users.a->1,users.b->2", "BasicAuth=users.b->#,users.c->3", "2 3"},
		{"ApiKey=keys->1,keys->2", "ApiKey=keys->#,keys->#,keys->3", "1 2 3"},
		{"ApiKey=1 | ApiKey=2", "ApiKey=# | ApiKey=#", "1 2"},
		{"RedirectTo=302,https://u:p@h", "RedirectTo=301,https://u:#@h", "301 https://u:p@h"},
		{"Respond=200", "Respond=200,a # b", "200 a # b"},

		{"ApiKey=keys->1,keys->2", "ApiKey=keys->#", refused},
		{"ApiKey=1 | ApiKey=2", "ApiKey=#", refused},
		{"ApiKey=1", "ApiKey=# | ApiKey=#", refused},
		{"SetRequestHeader=X-Token,a", "SetRequestHeader=X-Shown,#", refused},
		{"SetRequestHeader=X-Token,a", "SetRequestHeader=Other-Token,#", refused},
		{"Custom=_genkey_token->a", "Custom=#", refused}, // it would be shown there
		{"SetRequestHeader=X-Token,a", "SetResponseHeader=X-Token,#", refused},
		{"RedirectTo=302,https://u:p@h", "RedirectTo=302,https://u:#@other", refused},
		{"BasicAuth=users.a->1", "BasicAuth=users.b->#", refused},
	} {
		var faults conf.Faults
		got := values(Restore(specs(strings.ReplaceAll(c[1], "#", Mask)), specs(c[0]), &faults))
		if len(faults) > 0 {
			got = refused
		}
		if got != c[2] {
			t.Errorf("%s over %s: got %q, want %q", c[1], c[0], got, c[2])
		}
	}
}

func TestMessage(t *testing.T) {
	for message, want := range map[string]string{
		`keys: "a" and long"key are bad at mongodb://u:p%40@h/db`: `keys: "#" and # are bad at mongodb://u:#@h/db`,
		`not "https://u:pass/word@h/x"`:                           `not "https://u:#@h/x"`,
		`http://h:80/a@b and http://[::1]:80/a@b`:                 `http://h:80/a@b and http://[::1]:80/a@b`,
		`"Authorization Bearer hunter2" is not a header name`:     `"Authorization Bearer #" is not a header name`,
	} {
		if got := Message(message, specs(`ApiKey=a,long"key`)); got != strings.ReplaceAll(want, "#", Mask) {
			t.Errorf("got %s", got)
		}
	}
}

func TestAFilesFaultsQuoteNoSecret(t *testing.T) {
	config, faults := conf.Parse("f", []byte(`default_filters = ["AddRequestHeader=X-Token,hunter1"]
discovery.locator = { enabled = true, filters = ["AddRequestHeader=X-Token,hunter2"] }
routes = [{ id = "a", uri = "no://op", filters = [{ name = "RequestId", when = ["Header=X-Token,hunter3"] }] }]`))
	for line := 1; line <= 3; line++ {
		faults.Addf(conf.Place{File: "f", Line: line}, "not hunter%d", line)
	}
	if got := Faults(faults, config).Error(); strings.Count(got, "not "+Mask) != 3 {
		t.Errorf("got %s", got)
	}
}

func TestAllUnderASecretsNameIsMaskedInMetadataAndComesBack(t *testing.T) {
	stored := map[string]any{"port": 1, "password": 1234, "auth": true, "credentials": map[string]any{"a": "x", "b": []any{map[string]any{"c": 2}}}}
	shown := Metadata(stored)
	if got := strings.ReplaceAll(fmt.Sprint(shown), Mask, "#"); got != "map[auth:true credentials:map[a:# b:[map[c:#]]] password:# port:1]" {
		t.Errorf("got %s", got)
	}
	var faults conf.Faults
	if got := RestoreMetadata("metadata", shown, stored, &faults); len(faults) > 0 || !reflect.DeepEqual(got, stored) {
		t.Errorf("got %v and %v", got, faults)
	}
	if RestoreMetadata("metadata", map[string]any{"renamed": Mask, "list": []any{Mask}}, stored, &faults); len(faults) != 2 {
		t.Errorf("masks without a stored secret: got %v", faults)
	}
}
