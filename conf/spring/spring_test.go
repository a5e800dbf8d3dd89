package spring

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/conf/internal/tomltree"
	"sluice/router"
)

var update = flag.Bool("update", false, "write the files that imports are compared with")

var vocabulary = router.Vocabulary{Filters: builtin.Filters(), Predicates: router.Predicates()}

func knows(name string) bool {
	return vocabulary.Filters[name] != nil || vocabulary.Predicates[name] != nil
}

func compile(config *conf.Config) conf.Faults {
	_, faults := router.Compile(config, vocabulary)
	return faults
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Each file in testdata is one of a kind that real projects have. Its .want is the import and the report.
func TestImports(t *testing.T) {
	t.Chdir("testdata")
	wants, _ := filepath.Glob("*.want")
	if len(wants) == 0 {
		t.Fatal("there are no cases")
	}
	for _, name := range wants {
		toml, report, err := Source{Files: []string{strings.TrimSuffix(name, ".want")}, Knows: knows}.Import(compile)
		must(t, err)
		got := toml + "\n" + report
		if *update {
			must(t, os.WriteFile(name, []byte(got), 0o600))
		}
		want, err := os.ReadFile(name)
		if must(t, err); got != string(want) {
			t.Errorf("%s differs; compare after go test -update. The import is\n%s", name, got)
		}
	}
}

// example is a set of files, and what must and must not be in their import and report.
type example struct {
	files    []string // pairs of a name and a text; the first is named, and those in also
	also     []string
	env      []string
	profiles []string
	from     string
	want     []string // regexes; one that starts with ! must not match
}

func (e example) source(t *testing.T) Source {
	t.Chdir(t.TempDir())
	for i := 0; i < len(e.files); i += 2 {
		must(t, os.MkdirAll(filepath.Dir(e.files[i]), 0o700))
		must(t, os.WriteFile(e.files[i], []byte(e.files[i+1]), 0o600))
	}
	for _, entry := range e.env {
		name, value, _ := strings.Cut(entry, "=")
		t.Setenv(name, value)
	}
	return Source{Files: append(e.files[:1:1], e.also...), Profiles: e.profiles, From: e.from, Knows: knows}
}

func check(t *testing.T, examples map[string]example) {
	for name, e := range examples {
		t.Run(name, func(t *testing.T) {
			toml, report, err := e.source(t).Import(compile)
			got := fmt.Sprint(toml, report, cmp.Or[any](err, ""))
			for _, want := range e.want {
				if expr, absent := strings.CutPrefix(want, "!"); regexp.MustCompile(expr).MatchString(got) == absent {
					t.Errorf("want %s in\n%s", want, got)
				}
			}
		})
	}
}

func yml(text string, want ...string) example {
	return example{files: []string{"a.yml", text}, want: want}
}

// route is a file with one route, whose last key is on line 4.
func route(last string) string {
	return "spring.cloud.gateway.routes:\n  - uri: http://a.test\n    predicates: [Path=/a]\n    " + last + "\n"
}

func TestSources(t *testing.T) {
	const documents = "server.port: 1\nspring.profiles.active: dev\nspring.profiles.group.live: [prod, eu]\n" +
		"---\nspring.profiles: dev\nserver.port: 2\n---\nspring.config.activate.on-profile: prod & !(us | dev)\nserver.port: 3\n"
	check(t, map[string]example{
		"the file's profile":        yml(documents, `":2"`, `a.yml:8: this document is left out`),
		"the environment's profile": {files: []string{"a.yml", documents}, env: []string{"SPRING_PROFILES_ACTIVE=live"}, want: []string{`":3"`, "live, prod, eu"}},
		"the flag's profile":        {files: []string{"a.yml", documents}, env: []string{"SPRING_PROFILES_ACTIVE=dev"}, profiles: []string{"prod", "us"}, want: []string{`":1"`}},
		"the default profile":       {files: []string{"a.yml", "server.port: 1", "a-default.properties", "server.port=2"}, want: []string{`":2"`}},
		"a bad condition":           yml("spring.config.activate.on-profile: a & (b", `a.yml:1: .* is not a profile`),
		"a later list replaces": {
			files: []string{"a.yml", route("id: old") + "server.port: 1", "b.properties", "spring.cloud.gateway.routes[0]=new=lb://b,Path=/b"},
			also:  []string{"b.properties"}, want: []string{`id = "new"\nuri = "lb://b"`, `":1"`, `!old`},
		},
		"a later map comes first": {
			files: []string{"a.yml", "zuul.routes: {a: /a/**}", "b.yml", "zuul.routes: {b: /a/b/**}"}, also: []string{"b.yml"}, want: []string{`(?s)id = "b".*id = "a"`},
		},
		"the newer prefix wins": yml(route("id: old")+"spring.cloud.gateway.server.webflux.routes: ['new=no://op,Path=/']", `id = "new"`, `!id = "old"`, `a.yml:2: .*takes its place`),
		"imports": {
			files: []string{
				"config/a.yml", "server.port: 1\nspring.config.import: classpath:b.yml, optional:none.yml, optional:file:.env[.properties], vault://x",
				"b.yml", "server.port: ${P}\nspring.config.import: config/a.yml", ".env", "P=7",
			},
			want: []string{`":\$\{P:7\}"`, `a.yml:2: .*vault holds is not fetched`},
		},
		"a missing import": yml("\nspring.config.import: b.yml", `^a.yml:2: .*there is no file b.yml`),
		"definitions add up": {
			files: []string{"a.yml", route("id: a"), "b.json", `[{"id": "b", "uri": "no://op"}]`, "c.yml", "routes: [{id: a, uri: 'lb://c'}]"},
			also:  []string{"b.json", "c.yml"}, want: []string{`(?s)id = "b".*id = "a"\nuri = "lb://c"`, `!a\.test`},
		},
		"TOML is laid over": {
			files: []string{"a.yml", route("id: a\n    filters: [Custom]"), "b.toml", "global_filters = 'RequestId'\n[[routes]]\nid = 'a'\nfilters = ['StripPrefix=x']"},
			also:  []string{"b.toml"}, want: []string{`Context", "RequestId"`, `uri = "http://a.test"`, `b.toml:4: StripPrefix`, `!Custom`},
		},
		"TOML has the fallback": {
			files: []string{"a.yml", route("filters: [{name: CircuitBreaker, args: {fallbackUri: 'forward:/f'}}]"), "b.toml", "[[routes]]\nid = 'f'\nuri = 'no://op'\npredicates = 'Path=/f/**'"},
			also:  []string{"b.toml"}, want: []string{`id = "f"`, `!no route is made`},
		},
		"a value that is not UTF-8": yml(route("id: \xd6\xd0"), `To mend.*\n  a.yml:4: .*another encoding`),
		"and in properties":         {files: []string{"a.properties", "zuul.prefix=/caf\xe9\nzuul.routes.a=/a"}, want: []string{`/café/a`, `a.properties:1: .*ISO 8859-1`}},
		"the environment overrides": {
			files: []string{"a.yml", "server.port: 1"}, env: []string{"SERVER_PORT=2", "EUREKA_CLIENT_SERVICEURL_DEFAULTZONE=http://e.test/eureka"},
			want: []string{`":\$\{SERVER_PORT:1\}"`, `urls = \["\$\{EUREKA_CLIENT_SERVICEURL_DEFAULTZONE\}"`},
		},
		"routes in the environment": {
			files: []string{"a.yml", "server.port: 1"}, env: []string{"SPRING_CLOUD_GATEWAY_ROUTES_0_URI=no://op", "SPRING_CLOUD_GATEWAY_ROUTES_0_PREDICATES_0=Path=/e"},
			want: []string{`"Path=/e"`, `!To mend`},
		},
		"zuul without its keys": {
			files: []string{"a.yml", "spring.application.name: edge"}, from: "zuul",
			want: []string{`localhost:8761`, `enabled = true\nself = "edge"`, `RemoveHeaders=Cookie, Set-Cookie, Authorization`},
		},
		"and without the flag": yml("eureka.client.enabled: true", `--from zuul`, `!locator`, `global Java filters`),
	})
}

func TestPlaceholders(t *testing.T) {
	header := func(value string) string { return route("filters: ['AddRequestHeader=X, " + value + "']") }
	doubling := "p0: ''\n"
	for i := range 10 {
		doubling += fmt.Sprintf("p%d: %s\n", i+1, strings.Repeat(fmt.Sprintf("${p%d}", i), 8))
	}
	check(t, map[string]example{
		"nested":       yml(header("${NO_A:${my.b:${no-c.d:e,f}}}"), `X, \$\{NO_A:\$\{MY_B:\$\{NO_C_D:e,f\}\}\}"`),
		"own keys":     yml(header("${my.firstName}-${url.${my.first-name}}")+"my.first-name: ann\nurl.ann: ${NO_U:u}", `X, ann-\$\{NO_U:u\}"`),
		"escaped":      yml(header(`\${1}`), `"\$\$\{1\}"`),
		"a circle":     yml(header("${a}")+"a: ${b}\nb: ${a}", `a.yml:4: .*circle`),
		"a flood":      yml(header("${p10}")+doubling, `a.yml:4: .*more than 10000 placeholders`),
		"Maven":        yml(header("@my.tag@ a@b@c")+"version: @project.version@", `X, \$\{MY_TAG\} a@b@c"`, `Maven would fill in @my.tag@`, `!project.version`),
		"encrypted":    yml("spring.redis.password: '{cipher}abc'", `To mend.*\n.*encrypted`),
		"a group":      {files: []string{"a.yml", route(`filters: ['RewritePath=/(?<HOME>.*),/${HOME}/$\{HOME}/${NO_B:b}']`)}, want: []string{`/\$\{HOME\}/\$\{HOME\}/\$\{NO_B:b\}"`, `!To mend`}},
		"a time":       yml("spring.cloud.gateway.httpclient: {connect-timeout: '${NO_C:900}', response-timeout: '${NO_R:5s}'}", `"\$\{NO_C:900\}ms"`, `"\$\{NO_R:5s\}"`),
		"a switch":     yml(route("enabled: ${NO_E:false}"), `enabled = "\$\{NO_E:false\}"`),
		"a list":       {files: []string{"a.yml", "a.ribbon.listOfServers: ${SERVERS}"}, env: []string{"SERVERS=a:1,b:2"}, want: []string{`\["a:1", "b:2"\]`, `# a.ribbon.listOfServers had a placeholder`, `No longer from the environment:\n  a.yml:1: `}},
		"a secret":     {files: []string{"a.yml", "spring.redis.password: ${PASSWORD}"}, env: []string{"PASSWORD=hunter2"}, want: []string{`"\$\{PASSWORD\}"`, `!hunter2`}},
		"it is needed": yml(header("${NO_N}"), `Needed from the environment:\n  a.yml:4: .*NO_N`, `!To mend`),
	})
}

func TestNothingIsLostSilently(t *testing.T) {
	const issuer = "spring.security.oauth2.resourceserver.jwt.issuer-uri"
	check(t, map[string]example{
		"a resource server":  yml(issuer+": http://a.test", `unresolved = `, `To mend.*\n  a.yml:1: `),
		"that a route names": yml(route("filters: ['AddRequestHeader=X,${"+issuer+"}']")+issuer+": x", `To mend.*\n  a.yml:5: `),
		"in the environment": {files: []string{"a.yml", "a: b"}, env: []string{"SPRING_SECURITY_OAUTH2_RESOURCESERVER_JWT_ISSUER_URI=x"}, want: []string{`To mend.*\n  \$SPRING_SECURITY`}},
		"that is dealt with": yml(issuer+": x\nsluice.handled: spring.security.oauth2.resourceserver", `!unresolved`, `a.yml:1: .*is dealt with`),
		"while another is not": yml(issuer+": x\nspring.security.oauth2.client.registration.a.client-secret: hunter2\nsluice.handled: "+issuer,
			`To mend.*\n  a.yml:2: [^\n]*\n$`, `!hunter2`),
		"a key store":          yml("server.ssl.key-store: a.p12", `To mend(?s).*PEM`, `\[server.tls\]`),
		"that is switched off": yml("server.ssl: {enabled: false, key-store: a.p12}\nsecurity.basic.enabled: false", `!To mend`),
		"a client's key store": yml("spring.cloud.gateway.httpclient.ssl.key-store: a.jks", `To mend.*\n  a.yml:1: `),
		"basic authentication": yml("security.basic.enabled: true", `To mend.*\n.*BasicAuth`),
		"PEM files": yml("server: {port: 8443, ssl: {bundle: web, client-auth: need}}\nspring.ssl.bundle.pem.web: {keystore: {certificate: 'classpath:c.pem'}, truststore.certificate: ca.pem}",
			`cert_file = .*c\.pem`, `client_auth = "require"`, `listen = ":8443"`, `!unresolved`),
		"no predicates":         yml("spring.cloud.gateway.routes:\n  - uri: no://op\n    predicate: [Path=/a]", `To mend.*\n  a.yml:2: .*no predicates`, `a.yml:3: .*misspelled`, `!\[\[routes`),
		"a dash too many":       yml(route("id: a")+"  - filters: [StripPrefix=1]", `a.yml:5: .*has no uri`),
		"a misplaced block":     yml("spring.gateway.routes: [{uri: 'no://op'}]", `a.yml:1: .*misplaced`, `!\[\[routes`),
		"an argument's line":    yml(route("filters:\n      - name: StripPrefix\n        args:\n          parts: many"), `a.yml:7: StripPrefix: parts`),
		"a skipped route":       yml(route("filters: [Custom]")+"spring.cloud.gateway.fail-on-route-definition-error: false", `!\[\[routes`, `a.yml:4: .*Custom is unknown`),
		"unknown SpEL":          yml("spring.cloud.gateway.discovery.locator: {enabled: true, include-expression: port > 80}", `To mend.*\n.*SpEL`),
		"a bean in a value":     yml(route(`filters: ["AddRequestHeader=X,#{@bean.next()}"]`), `To mend.*\n  a.yml:4: .*SpEL`),
		"an API that may write": yml("management: {server.port: 1, endpoints.web.exposure.include: [health, gateway]}", `!read_only`),
		"and one that may not":  yml("management: {server.port: 1, endpoints.web.exposure.include: '*', endpoint.gateway.access: read-only}", `read_only = true`),
		"numbered out of order": yml(route("filters: [{name: SetRequestHeader, args: {_genkey_1: A, _genkey_0: b}}]"), `Header=A, b"`, `its place decides`),
		"a line break in a key": yml(`"zuul.a\nb": c`, `zuul.a\\nb: Sluice has no such`),
	})
}

func TestTheWarningsAndFilesOfALoad(t *testing.T) {
	config, faults := example{files: []string{"a.yml", route("timeout: 1") + "spring.config.import: optional:b.yml"}}.source(t).Load()
	must(t, faults.Err())
	if text := config.Warnings.Error(); !strings.Contains(text, "global Java filters") || !strings.Contains(text, "a.yml:4: ") {
		t.Errorf("the warnings are\n%s", text)
	}
	if !slices.Contains(config.Files, "b.yml") || config.Routes[0].Place != (conf.Place{File: "a.yml", Line: 2}) {
		t.Errorf("it follows %v, and the route is at %v", config.Files, config.Routes[0].Place)
	}
}

// shape is a tree without its places, and without the order of a table's keys.
func shape(n *tomltree.Node) any {
	table, list := map[string]any{}, []any{}
	for _, child := range n.Children {
		table[child.Key] = shape(child)
		list = append(list, table[child.Key])
	}
	return []any{tomltree.Table: table, tomltree.Array: list, tomltree.Scalar: n.Value}[n.Kind]
}

// FuzzImport holds that what import prints is the document that run serves.
func FuzzImport(f *testing.F) {
	seeds, _ := filepath.Glob("testdata/*.want")
	for _, name := range seeds {
		name = strings.TrimSuffix(name, ".want")
		data, err := os.ReadFile(name)
		must(f, err)
		f.Add(string(data), filepath.Ext(name))
	}
	folder := f.TempDir()
	f.Fuzz(func(t *testing.T, text, extension string) {
		if !slices.Contains([]string{".yml", ".properties", ".json"}, extension) || strings.Contains(strings.ToLower(text), "import") {
			t.Skip()
		}
		source := Source{Files: []string{filepath.Join(folder, "a"+extension)}, Knows: knows}
		must(t, os.WriteFile(source.Files[0], []byte(text), 0o600))
		root := source.read().root
		if root == nil {
			return
		}
		toml := tomltree.Format(root, "routes", "cors")
		if printed, err := tomltree.Parse(toml); err != nil || !reflect.DeepEqual(shape(printed), shape(root)) {
			t.Fatalf("%v:\n%s", err, toml)
		}
	})
}
