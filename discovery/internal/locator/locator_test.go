package locator

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"sluice/conf"
	"sluice/discovery/internal/listing"
)

func describe(specs []conf.Spec) (text string) {
	for _, spec := range specs {
		var values []string
		for _, arg := range spec.Args {
			values = append(values, arg.Value)
		}
		text += " " + spec.Name + "=" + strings.Join(values, ",") + describe(spec.When) + describe(spec.Unless)
	}
	return text
}

func TestRoutes(t *testing.T) {
	check := func(settings, names string, want ...string) {
		t.Helper()
		config, faults := conf.Parse("t.toml", []byte("[discovery.locator]\nid_prefix = ''\n"+settings))
		if len(faults) > 0 {
			t.Fatal(faults)
		}
		var services []listing.Service
		for name := range strings.FieldsSeq(names) {
			instance := listing.At(name, 8080, false)
			instance.Metadata = map[string]string{"is.named": name, "edge": "true"}
			services = append(services, listing.Service{Name: name, Alias: name == "alias", Instances: []listing.Instance{instance}})
		}
		var got []string
		for _, r := range Routes(&config.Discovery.Locator, listing.Join(services), []string{":8080", "10.9.9.9:8080", "10.9.9.8:8081"}) {
			got = append(got, fmt.Sprintf("%s>%s%s%s%s", r.ID, r.Endpoint.Service, r.Endpoint.Instance.Host, describe(r.Predicates), describe(r.Filters)))
		}
		if got, want := strings.Join(got, "\n"), strings.Join(want, "\n"); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
	check("", "SHOP alias a* {x} .. a/b", "shop>shop Path=/shop/** StripPrefix=1")
	check("lower_case = false\nprefix = 'api//v1/'", "Shop", "Shop>shop Path=/api/v1/Shop/** StripPrefix=3")
	check("filters = []\nignored_services = ['Internal-*', 'x?']\nself = 'Edge'", "INTERNAL-keys x1 x12 EDGE", "x12>x12 Path=/x12/**")
	check("filters = []", "LOCALHOST 127.0.0.1 10.9.9.9 10.9.9.8", "10.9.9.8>10.9.9.8 Path=/10.9.9.8/**")
	check("filters = []\nmetadata = { edge = true, is.named = 'b' }", "a b", "b>b Path=/b/**")
	check("filters = []\nservices = ['*Api*']\nignored_services = 'old*'", "shop PAY-API old-api", "pay-api>pay-api Path=/pay-api/**")
	check("metadata = { absent = '' }", "a")
	check("name_pattern = '(?<name>^.*)-(?<version>v.+$)'\nname_template = '/${version}//${name}/'", "v2 shop-v2 ..-v3",
		"shop-v2>shop-v2 Path=/v2/shop/** StripPrefix=2", "v2>v2 Path=/v2/** StripPrefix=1")
	check("name_pattern = '-?service$'\nname_template = ''", "service pay-service", "pay-service>pay-service Path=/pay/** StripPrefix=1")
	check(`uri = "http://{service}.svc:80"
prefix = "/v1.0"
predicates = ["Path={path}/{id:{service}-[0-9]{2}}/{service}", "Header=X-{service},{SERVICE}", { name = "Query", args = { regexp = "{service}", param = "{service}" } }]
filters = ['RewritePath={path}/(?<path>.*),/{service}/${path}/$\{path}', { name = "SetPath", args = { template = "/{service}/{id}" }, unless = ["Cookie=c,{service}"] }]`, "a.b",
		`a.b>a.b.svc:80 Path=/v1.0/a.b/{id:a\.b-[0-9]{2}}/a.b Header=X-a.b,A\.B Query=a\.b,a.b`+
			` RewritePath=/v1\.0/a\.b/(?<path>.*),/a.b/${path}/$\{path} SetPath=/a.b/{id} Cookie=c,a\.b`)
}

func FuzzNamesStayText(f *testing.F) {
	f.Add("a.b-c", "axb-c", "/{x:{service}}${path}")
	f.Fuzz(func(t *testing.T, name, other, template string) {
		if !listing.ValidName(name) {
			return
		}
		n := names{name, "/" + name}
		if re := regexp.MustCompile(n.fill("^{service}$", asRegex)); !re.MatchString(name) || re.MatchString(other) != (other == name) {
			t.Errorf("%s is not only %q", re, name)
		}
		if filled := n.fill(template, asPattern); strings.Count(filled, "{")-strings.Count(filled, "}") != strings.Count(template, "{")-strings.Count(template, "}") {
			t.Errorf("%q became %q", template, filled)
		}
	})
}
