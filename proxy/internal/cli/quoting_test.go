package cli

import (
	"strings"
	"testing"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/secret"
)

func TestWarningsAndSyntaxErrorsQuoteNoSecret(t *testing.T) {
	jwt := func(value string) string {
		return aRoute + "filters = [{ name = 'Jwt', args = { secret = " + value + " } }]"
	}
	for config, want := range map[string]string{
		"routes = [{ id = 'a', uri = 'http://h/a?code=2222222' }]":                       `"/a?..." is dropped`,
		"routes = [{ id = 'a', uri = 'http://h/to/http://ann:2222222@h' }]":              "is dropped",
		aRoute + "filters = ['AddRequestHeadersIfNotPresent=Authorization:A b,2222222']": "Name:value",
		aRoute + "filters = [{ name = 'ApiKey', args = { keys = { a2222222 = '' } } }]":  "the key is empty",
		jwt("22222222222222222222222"):                                                   "out of range",
		jwt("02222222"):                                                                  "leading zero",
		jwt("2222222e2222222"):                                                           "out of range",
		jwt("2222222__2"):                                                                "underscores",
		jwt("2222222-22-22"):                                                             "datetime",
		"admin = '2222222'":                                                              "expected a table",
		aRoute + "filters = ['RemoveRequestHeader=X-Api-Key,2222222']":                   "surplus",
		jwt("2222222.2.2"):                                                               "float",
	} {
		if got, _ := printed(t, config, "check"); strings.Contains(got, "2222222") || !strings.Contains(got, want) {
			t.Errorf("%s\ngot %s\nwant %s", config, got, want)
		}
	}
}

func TestAFilterDeclaresThatANameDecidesOnItsSecrets(t *testing.T) {
	secret.Declaring("Stamp", func(*chain.Setup) chain.Filter { return chain.Filter{SecretArgs: []string{"field:text"}} })(nil)
	for name, want := range map[string]string{"Authorization": secret.Mask, "X-Color": "blue"} {
		shown := secret.Spec(conf.Spec{Name: "Stamp", Args: []conf.Arg{{Key: "text", Value: "blue"}, {Key: "field", Value: name}}})
		if shown.Args[0].Value != want || shown.Args[1].Value != name {
			t.Errorf("%s: got %v", name, shown.Args)
		}
	}
}
