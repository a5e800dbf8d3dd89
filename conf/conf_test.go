package conf

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, faults := Parse("t.toml", []byte(text))
	if err := faults.Err(); err != nil {
		t.Fatal(err)
	}
	return c
}

func TestEveryFaultIsReportedAtOnce(t *testing.T) {
	_, faults := Parse("t.toml", []byte(`[server]
lisen = ":80"
idle_timeout = 30
io = "urng"
trusted_proxies = [
  "10.0.0.0/8",
  "10.0.0.0/33",
]
default_filters = []
[Admin]
[[routes]]
id = "a"
uri = "localhost:80"
[[routes]]
id = "a"
uri = "htp://x"
order = 1.5
filters = [{ name = "X", arg = {} }, 7]
[[routes]]
predicates = ["Path=${SLUICE_UNSET}"]
`))
	want := `t.toml:2: unknown key "server.lisen"; did you mean "listen"?
t.toml:3: server.idle_timeout: expected a time with its unit, such as "500ms", "30s" or "5m", from 1ms to a year, not "30"
t.toml:4: server.io: unknown value "urng"; did you mean "uring"?
t.toml:7: server.trusted_proxies: "10.0.0.0/33" is not an IP address or a network such as 10.0.0.0/8
t.toml:9: unknown key "server.default_filters"; move it to the top of the file, above the first [table]
t.toml:10: unknown key "Admin"; did you mean "admin"?
t.toml:13: routes.uri: "localhost:80" has no scheme; write http://host:port, https://host or lb://service
t.toml:15: routes.id: duplicate id "a", first used on line 12; give each route its own
t.toml:16: routes.uri: unknown scheme "htp"; did you mean "http"?
t.toml:17: routes.order: expected a whole number from -2147483648 to 2147483647, not "1.5"
t.toml:18: routes.filters: expected "Name=arguments" or { name = "Name", args = { ... } }, not 7
t.toml:18: unknown key "routes.filters.arg"; did you mean "args"?
t.toml:19: routes: a route needs a uri, such as uri = "http://127.0.0.1:9000"
t.toml:19: routes: a route needs an id, such as id = "shop"
t.toml:20: routes.predicates: the environment variable SLUICE_UNSET is not set; set it, or give a default as in ${SLUICE_UNSET:value}`
	if got := fmt.Sprint(faults.Err()); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestSingleFaults(t *testing.T) {
	for text, want := range map[string]string{
		"[admin]\nlisten = \":9090\"":                        "t.toml:2: admin.listen: :9090 is not a loopback address, so admin.token must be set",
		"[admin]\nlisten = \"127.0.0.1:8080\"":               "listed twice among the listeners",
		"server.listen = []":                                 "at least one address",
		"server.listen = 8080":                               "expected host and port",
		"server.listen = \"x:99999\"":                        "expected host and port",
		"server.max_connections = 0":                         "from 1 to",
		"upstream.timeout = \"0s\"":                          "from 1ms",
		"upstream.ca_file = \"absent.pem\"":                  "absent.pem: ",
		"upstream.ca_file = \"conf.go\"":                     "no certificate",
		"errors.200.body = 'x'":                              "a status from 400 to 599",
		"[errors.404]":                                       "either body or file",
		"error_path = 'error'":                               "a path that a route takes",
		"routes = [{id = 'a', uri = 'forward:a'}]":           "is not forward:/path",
		"[routes]\nid = \"a\"":                               "write [[routes]]",
		"[services.a]\n[services.A]":                         "t.toml:2: services.A: another service has this name",
		"services.a.instances = [\"::1:80\"]":                "[brackets]",
		"services.a.instances = [\"a:80/x\"]":                "more than an address",
		"routes = [{id = \"a\", uri = \"http://u:p@h\"}]":    "user name or password",
		"routes = [{id = \"a\", uri = \"http://h:0\"}]":      "the port",
		"\nx = \"\\d\"":                                      "'single quotes'",
		"x = “a”":                                            "typographic quotes",
		"# ok\n# caf\xe9\n":                                  "t.toml:2: this line is in another encoding",
		"default_filters = ['R=(?<rest>.*), ${rst}']":        `did you mean "rest"?`,
		"default_filters = ['R=${a']":                        "no closing }",
		"admin.token = '" + strings.Repeat("${a:", 99) + "'": "nest deeper",
	} {
		if _, faults := Parse("t.toml", []byte(text)); len(faults) != 1 || !strings.Contains(faults.Error(), want) {
			t.Errorf("%s\ngot  %v\nwant %s", text, faults, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	c := mustParse(t, "[services.shop]\n[[routes]]\nid='a'\nuri='lb://shpo'\n[[routes]]\nid='b'\nuri='http://h/api'")
	want := `t.toml:4: routes.uri: there is no [services.shpo], so the route answers 503; did you mean "shop"?
t.toml:7: routes.uri: "/api" is dropped, as Spring drops it; PrefixPath puts a path in front of the request's`
	if got := c.Warnings.Error(); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	want := mustParse(t, Example)
	crlf := strings.ReplaceAll(Example, "\n", "\r\n")
	saved := map[string]string{"BOM": "\ufeff" + Example, "CRLF": crlf, "CR": strings.ReplaceAll(Example, "\n", "\r")}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, bom := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			saved[fmt.Sprint("UTF-16 ", order, bom)], _ = unicode.UTF16(order, bom).NewEncoder().String(crlf)
		}
	}
	for name, text := range saved {
		if got := mustParse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads differently", name)
		}
	}
}

func TestOversizedFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big.toml")
	if err := os.WriteFile(path, nil, 0o600); err != nil || os.Truncate(path, 65<<20) != nil {
		t.Fatal("cannot make the file")
	}
	if _, faults := Load(path); faults.Error() != path+": the file is larger than 64 MB" {
		t.Errorf("got %v", faults)
	}
}

func TestPlaceholders(t *testing.T) {
	t.Setenv("SLUICE_A", "x,${y}")
	t.Setenv("rest", "from the environment")
	c := mustParse(t, `default_filters = ['F=${SLUICE_A}, ${SLUICE_B:${SLUICE_C:p,q}},, $${raw}', 'R=(?<rest>.*), ${SLUICE_B:}/${rest}']
[server]
max_connections = "${SLUICE_B:7}"
idle_timeout = "${SLUICE_B:1m30s}"`)
	var got []string
	for _, spec := range c.DefaultFilters {
		for _, arg := range spec.Args {
			got = append(got, arg.Value)
		}
	}
	if want := []string{"x,${y}", "p,q", "${raw}", "(?<rest>.*)", "/${rest}"}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
	if c.Server.MaxConnections != 7 || c.Server.IdleTimeout != 90*time.Second {
		t.Errorf("got %+v", c.Server)
	}
}

func TestArgs(t *testing.T) {
	t.Setenv("SLUICE_LIST", "a, b")
	check := func(spec string, read func(*Args) any, want string) {
		t.Helper()
		args := NewArgs(mustParse(t, "default_filters = ["+spec+"]").DefaultFilters[0])
		got := fmt.Sprint(read(args))
		if faults := args.Finish(); len(faults) > 0 {
			got = faults.Error()
		}
		if got != want {
			t.Errorf("%s\ngot  %s\nwant %s", spec, got, want)
		}
	}
	pair := func(a *Args) any { return []any{a.String("name"), a.Int("maxSize", 1, 0, 9)} }
	check(`"F=a, 2"`, pair, "[a 2]")
	check(`{name="F", args={max-size=2, NAME="a"}}`, pair, "[a 2]")
	check(`{name="F", args={_genkey_7="a", _genkey_0=2}}`, pair, "[a 2]")
	check(`"F"`, pair, "t.toml:1: F: name: this argument is missing or empty")
	check(`"F=a,10"`, pair, `t.toml:1: F: maxSize: expected a whole number from 0 to 9, not "10"`)
	check(`{name="F", args={name="a", maxSze=2}}`, pair, `t.toml:1: F: unknown argument "maxSze"; did you mean "maxSize"?`)
	check(`{name="F", args={name=["a", "b"]}}`, pair, `t.toml:1: F: name takes one value`)
	check(`"F=a,2,c"`, pair, `t.toml:1: F: surplus argument "c"; it takes name, maxSize. For a value with a comma, write { name = "F", args = { ... } }`)

	units := func(a *Args) any {
		return []any{a.Duration("wait", 0, time.Millisecond), a.Size("size", 0), a.Status("status", 200, 200, 599)}
	}
	check(`"F=250, 512, I_AM_A_TEAPOT"`, units, "[250ms 512 418]")
	check(`"F=PT1M1.5S, 2kb, payload-too-large"`, units, "[1m1.5s 2048 413]")
	check(`"F=2d, 1GB, NON_AUTHORITATIVE_INFORMATION"`, units, "[48h0m0s 1073741824 203]")
	check(`"F=P1DT1H"`, units, "[25h0m0s 0 200]")

	check(`{name="F", args={methods="GET, PUT"}}`, func(a *Args) any { return len(a.Words("methods")) }, "2")

	list := func(a *Args) any { return fmt.Sprintf("%v %q", a.Flag("deep", true), a.List("patterns")) }
	check(`"F=a,b,FALSE"`, list, `false ["a" "b"]`)
	check(`"F=${SLUICE_LIST}"`, list, `true ["a" "b"]`)
	check(`{name="F", args={deep=false, patterns=["a,b", "c"]}}`, list, `false ["a,b" "c"]`)
	check(`{name="F", args={pattern="a"}}`, list, `true ["a"]`)
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(Example))
	f.Add([]byte("\xff\xfea\x00=\x001\x00"))
	f.Add([]byte(`global_filters = [{name="F", order=-1, args={a.b=[1,{c="${x:$${}"}]}}, "G=${a:,},b"]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if strings.Contains(string(data), "file") {
			return // the fuzzer must not choose files to read
		}
		c, faults := Parse("t.toml", data)
		if c == nil && len(faults) == 0 {
			t.Fatal("neither a config nor a fault")
		}
		for _, fault := range faults {
			if fault.Place.Line < 1 {
				t.Fatalf("no line: %v", fault)
			}
		}
	})
}
