package conf

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func TestRegistryAddressesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string][]RegistryServer{
		`eureka.urls = "http://a:8761/eureka/"`:               {{URL: "http://a:8761/eureka"}},
		`eureka.urls = ["a", "HTTPS://b/", "[::1]"]`:          {{URL: "http://a:8761/eureka"}, {URL: "https://b/eureka"}, {URL: "http://[::1]:8761/eureka"}},
		`eureka.urls = "http://u:p,%2F@a/e, http://v:q@b/e,"`: {{"http://a/e", "u", "p,/"}, {"http://b/e", "v", "q"}},

		`eureka = { urls = ["u:p@a:1", "b:1"], username = "v", password = "q" }`: {{"http://a:1/eureka", "u", "p"}, {"http://b:1/eureka", "v", "q"}},
	} {
		if got := mustParse(t, "[discovery]\n"+text).Discovery.Eureka.Servers; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %q", text, got)
		}
	}
	d := mustParse(t, "[discovery]\nnacos = { urls = 'a:1,b', namespace = '', clusters = 'x, y' }\nkubernetes = {}").Discovery
	if got := fmt.Sprint(d.Nacos.Servers, d.Nacos.Namespace, d.Nacos.Clusters); got != "[{http://a:1/nacos  } {http://b:8848/nacos  }]public[x y]" || d.Kubernetes == nil || d.Consul != nil {
		t.Errorf("got %s and %+v", got, d)
	}
}

func TestDiscoveryFaults(t *testing.T) {
	for text, want := range map[string]string{
		`eureka = {}`:                                                    `t.toml:2: discovery.eureka: name its servers, as in urls = ["http://127.0.0.1:8761/eureka"]`,
		`eurka = {}`:                                                     `did you mean "eureka"?`,
		`eureka.urls = "ftp://u:hunter2@a"`:                              "expected http[s]://",
		`eureka.urls = "http://u:1/hunter2@a"`:                           "in a password, write",
		`eureka.urls = "http://u:hunter2#@a"`:                            "in a password, write",
		`eureka.urls = "http://u:hunter2"`:                               "expected http[s]://",
		`eureka.urls = "http://a:0"`:                                     "not a number from 1 to 65535",
		`nacos = { urls = "a", password = "hunter2" }`:                   "no username",
		`nacos = { urls = "a", api = "v2" }`:                             "unknown value",
		`consul = { urls = "a", token = "hunter2\nx" }`:                  "one line",
		`consul = { urls = "a", token = "x", token_file = "y" }`:         "either token or token_file",
		`kubernetes.namespace = "a/../b"`:                                "expected one namespace",
		`dns = {}`:                                                       "name 1 to 1000 services",
		`dns = { servers = "ns1", services.a = "a:1" }`:                  "expected an IP address",
		`dns.services.a = "https://u:p@a:1"`:                             "cannot hold a user name or password",
		`dns.services.a = "a:http"`:                                      `expected "name:port"`,
		`dns.services.a = "10.0.0.1:80"`:                                 "is an address, not a name",
		`dns.services = { a = "a:1", A = "b:1" }`:                        "another service has this name",
		`locator.prefix = "/a/../b"`:                                     "expected a path",
		`locator.prefix = "/a/*"`:                                        "expected a path",
		`locator.ignored_services = "a["`:                                "expected a name with * and ?",
		`locator.metadata = { a = [1, 2] }`:                              "a takes one value",
		`locator.services = []`:                                          "give at least one name",
		`locator.name_pattern = "a"`:                                     "it needs a name_template",
		`locator = { name_pattern = "(", name_template = "" }`:           "bad regex",
		`locator = { name_pattern = "a", name_template = "$1" }`:         "no group 1",
		`locator = { name_pattern = "(a)", name_template = "*" }`:        "it can hold letters",
		`locator.uri = "lb://{name}"`:                                    "not a service name",
		`locator.predicates = ["Path=/{service}/{*path}"]`:               "{path} is the locator's own",
		`locator = { name_pattern = "(?<n>a)", name_template = "${m}" }`: "neither a group",
	} {
		_, faults := Parse("t.toml", []byte("[discovery]\n"+text))
		if got := fmt.Sprint(faults.Err()); len(faults) != 1 || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestLocatorWarnings(t *testing.T) {
	for text, want := range map[string]string{
		`prefix = "/api"`: "no routes are made without enabled = true",
		"enabled = true\npredicates = ['Path=/**']": "the first service takes every request",
		"enabled = true\nuri = 'lb://{service}/x'":  "its path is dropped",
	} {
		if got := mustParse(t, "[discovery.locator]\n"+text).Warnings.Error(); !strings.Contains(got, want) {
			t.Errorf("%s: got %q", text, got)
		}
	}
	c := mustParse(t, "ignored_paths = ['/a']\ndiscovery.locator.ignored_paths = ['/b']")
	if len(c.IgnoredPaths) != 2 || len(c.Warnings) > 0 {
		t.Errorf("got %v and %v", c.IgnoredPaths, c.Warnings)
	}
}

func FuzzRegistryAddress(f *testing.F) {
	f.Add("http://u:p,q@a:1/e/, b:2,[::1]")
	f.Fuzz(func(t *testing.T, text string) {
		for _, address := range splitAddresses(text) {
			if server, err := (usualAddress{port: "1"}).parse(address); err == nil && strings.ContainsAny(server.URL, "@?# \n") {
				t.Errorf("%q gives %q", address, server.URL)
			}
		}
	})
}
