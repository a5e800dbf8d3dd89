package explain

import (
	"encoding/json"
	"strings"
	"testing"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/secret"
)

func expectNoSecret(t *testing.T, report *Report, value string) {
	t.Helper()
	text, err := json.Marshal(report)
	must(t, err)
	if strings.Contains(string(text), value) {
		t.Errorf("%q shows in %s", value, text)
	}
}

func TestWhatAFilterWritesFromASecretIsMasked(t *testing.T) {
	header := func(value string) Change { return Change{Part: "request header X-Plain", After: []string{value}} }
	query := func(added string) Change {
		return Change{Part: "query", Before: []string{"?page=2"}, After: []string{"?page=2&" + added}}
	}
	for name, test := range map[string]struct {
		arg    conf.Arg
		change Change
		secret string
	}{
		"the argument":            {conf.Arg{Key: "password", Value: "hunter2"}, header("x"), "hunter2"},
		"a value that has it":     {conf.Arg{Key: "password", Value: "77"}, header("v1,77"), "v1,77"},
		"a filled-in template":    {conf.Arg{Key: "password", Value: "hunter-{x}"}, header("hunter-b"), "hunter-b"},
		"an escaped parameter":    {conf.Arg{Key: "password", Value: "a b"}, query("p=a%20b"), "a%20b"},
		"a parameter by its name": {conf.Arg{Key: "mode", Value: "x"}, query("token=hunter2"), "hunter2"},
	} {
		var s secrets
		s.collect(conf.Spec{Name: "Sign", Args: []conf.Arg{test.arg}}, []Change{test.change})
		if !s.has(test.secret) || s.has("2") || s.has("x") {
			t.Errorf("%s: the secrets are %v", name, s)
		}
	}
}

func TestASecretIsMaskedInEachPartOfAReport(t *testing.T) {
	const text = "a hunter2 b"
	report := &Report{
		Hops:     []Hop{{Path: text, Variables: map[string]string{"x": text}}},
		Steps:    []Step{{Remarks: []string{text}}},
		Upstream: &Upstream{Raw: "POST / HTTP/1.1\r\n\r\n" + text},
		Response: Response{Body: text, Failure: &Failure{Cause: text}},
		secrets:  secrets{"hunter2": true},
	}
	report.mask()
	expectNoSecret(t, report, "hunter2")
	expectIn(t, report.Response.Body, "a ****** b")
}

func TestAShortSecretIsMaskedAsAParametersValue(t *testing.T) {
	report := explained(t, `routes = [{ id = "a", uri = "http://127.0.0.1:1", filters = ["AddRequestParameter=token,7x7"] }]`, Request{URL: "/?page=2"})
	expectNoSecret(t, report, "7x7")
	expectIn(t, report.Upstream.Target, "page=2&token=******")
}

func TestAFailedTestQuotesNoSecret(t *testing.T) {
	report := &Report{
		Upstream: &Upstream{Target: "/a/hunter2", Headers: []string{"Cookie: hunter3", "X-Copy: hunter2"}},
		secrets:  secrets{"hunter2": true},
	}
	for _, filter := range []string{"", "Sign"} {
		report.Response.Failure = &Failure{Filter: filter, Cause: "hunter2 is refused"}
		for _, expected := range []conf.Expectation{
			{Key: "upstream_headers", Header: "Cookie", Want: "hunter4"},
			{Key: "upstream_headers", Header: "X-Copy", Want: "hunter4"},
			{Key: "upstream_path", Want: "/b"},
		} {
			if got := report.disappoints(expected); !strings.Contains(got, "****** is refused") || strings.Contains(got, "hunter") {
				t.Errorf("got %q", got)
			}
		}
	}
}

func TestAGuardsParameterIsMaskedWhereTheGuardDoesNotRun(t *testing.T) {
	secret.Declaring("Guard", func(*chain.Setup) chain.Filter { return chain.Filter{SecretParams: []string{"voucher"}} })(nil)
	request := Request{URL: "/?voucher=hunter%32", Reply: Reply{Body: "hello hunter2"}}
	report := explained(t, `routes = [{ id = "a", uri = "http://127.0.0.1:1" }]`, request)
	expectNoSecret(t, report, "hunter")
	expectIn(t, report.Response.Body, "hello ******")
}
