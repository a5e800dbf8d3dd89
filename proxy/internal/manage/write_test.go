package manage

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestABadRouteIsRefusedByItsField(t *testing.T) {
	t.Parallel()
	r := start(t, fileRoute)
	users := filepath.Join(r.folder, "users")
	must(t, os.WriteFile(users, []byte("alice:secret\n"), 0o600))
	with := func(fields string) string { return `{"uri": "no://op", ` + fields + `}` }
	for text, want := range map[string]string{
		``:                           "bad JSON on line 1: it ends too early",
		"{\n\n'uri': 1}":             "bad JSON on line 3",
		`{} {}`:                      "bad JSON on line 1: more follows",
		"{\"uri\": \"\xe9\"}":        "the text is not UTF-8",
		strings.Repeat("[", 100_000): "bad JSON on line 1: objects and arrays nest deeper than 32",
		`[]`:                         "expected a route as an object, not an array",
		`{}`:                         "uri: a route needs a uri",
		`{"uri": "shop"}`:            `uri: "shop" has no scheme`,
		`{"uri": "forward:/{id}"}`:   "uri: ",

		with(`"uri": "no://op"`):                              `bad JSON on line 1: the key "uri" stands twice`,
		with(`"predicate": []`):                               `predicate: unknown field; did you mean "predicates"?`,
		with(`"order": 1.5`):                                  "order: expected a whole number",
		with(`"enabled": "no"`):                               "enabled: expected true or false",
		with(`"predicates": "Path=/a"`):                       "predicates: expected an array, not a string",
		with(`"predicates": ["Path=/a", "Nonsense=1"]`):       `predicates[1]: unknown predicate "Nonsense"`,
		with(`"predicates": ["Path=a"]`):                      `predicates[0]: Path: patterns: "a" must start with /`,
		with(`"filters": [7]`):                                `filters[0]: expected "Name=arguments"`,
		with(`"filters": [{"args": {}}]`):                     "filters[0].name: this entry needs a name",
		with(`"filters": [{"name": "SetPath", "args": []}]`):  "filters[0].args: expected an object",
		with(`"filters": ["RequestId", "StripPrefix=x"]`):     "filters[1]: StripPrefix: parts: expected a whole number",
		with(`"filters": ["AddRequestHeader=X-A,#{@bean}"]`):  "filters[0]: AddRequestHeader: #{@bean} is SpEL",
		with(`"metadata": {"response-timeout": "soon"}`):      "metadata.response-timeout: expected a number of milliseconds",
		with(`"metadata": {"cors": {"allowedOrigns": "*"}}`):  "metadata.cors: Cors: ",
		with(`"metadata": {"a": {"$where": 1}}`):              "metadata.a: a key has at most",
		with(`"filters": ["SetRequestHeader=Cookie,******"]`): "filters[0]: SetRequestHeader: argument 2: this is a mask",

		with(`"filters": [{"name": "RequestId", "when": ["Paht=/a"]}]`):                      `filters[0].when[0]: unknown predicate "Paht"`,
		with(fmt.Sprintf(`"filters": [{"name": "BasicAuth", "args": {"file": %q}}]`, users)): "filters[0]: BasicAuth: file: only a route in a configuration file",
		with(`"filters": [` + strings.Repeat(`"RequestId",`, 256) + `"RequestId"]`):          "filters: there are more than 256",
	} {
		var got problem
		must(t, json.Unmarshal([]byte(r.call(400, "POST /routes/bad", text).body), &got))
		if !strings.HasPrefix(got.Message, want) {
			t.Errorf("%.80s:\n got %s\nwant %s", text, got.Message, want)
		}
	}
	for _, id := range []string{"file", "a%0Ab", "%FF", strings.Repeat("x", 257)} {
		if got := r.call(400, "POST /routes/"+id, `{"uri": "no://op"}`).body; !strings.Contains(got, `"field":"id"`) {
			t.Errorf("%s: %s", id, got)
		}
	}
	r.call(404, "DELETE /routes/file", "")
	r.call(200, "POST /routes", "[]")
	r.call(200, "POST /refresh", "")
	r.expectNoStore()
}

func TestABodyMayBeAsAnEditorSavedIt(t *testing.T) {
	t.Parallel()
	r, text := start(t, ""), strings.ReplaceAll(saying("a", "é"), ", ", ",\r\n")
	little, big := []byte{0xff, 0xfe}, []byte{0xfe, 0xff}
	for _, c := range text {
		little, big = append(little, byte(c), 0), append(big, 0, byte(c))
	}
	for _, saved := range []string{"\ufeff" + text, string(little), string(big)} {
		r.call(201, "POST /routes/a", saved)
		r.expectServed("200 é", "/a")
		r.call(200, "DELETE /routes/a", "")
	}
}

func TestABodyOfUnknownLengthIsLimitedToo(t *testing.T) {
	t.Parallel()
	r := start(t, "")
	reply, err := http.Post(r.admin+base+"/routes/a", "application/json", io.MultiReader(strings.NewReader(strings.Repeat(" ", 256<<10+1))))
	must(t, err)
	if must(t, reply.Body.Close()); reply.StatusCode != http.StatusRequestEntityTooLarge {
		t.Errorf("got %d", reply.StatusCode)
	}
}

func TestNothingIsExpanded(t *testing.T) {
	t.Setenv("SLUICE_TEST_VALUE", "from the environment")
	r := start(t, "")
	r.call(201, "POST /routes/a", `{"uri": "no://op", "metadata": {"a": "${SLUICE_TEST_VALUE}"}, "filters": ["Respond=200,${SLUICE_TEST_VALUE:x}"]}`)
	if _, got := r.send("GET "+r.proxyURL, ""); !strings.Contains(got.body, "SLUICE_TEST_VALUE") {
		t.Errorf("got %s", got.body)
	}
	if got := r.call(200, "GET /routes/a", "").body; strings.Contains(got, "environment") {
		t.Errorf("got %s", got)
	}
}

func TestSpringsMetadataAndListsTakeEffect(t *testing.T) {
	t.Parallel()
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer silent.Close()
	r := start(t, "upstream.timeout = '1h'")
	r.call(201, "POST /routes/a", `{"uri": "`+silent.URL+`", "predicates": [{"name": "Path", "args": {"patterns": "/a, /b/{n:\\d{1,2}}"}}],
		"metadata": {"response-timeout": "20", "connect-timeout": 30000, "cors": {"allowedOrigins": ["https://app.test"], "maxAge": 30}}}`)
	if got := r.expectServed("504", "/b/12", "Origin: https://app.test"); got.header.Get("Access-Control-Allow-Origin") != "https://app.test" {
		t.Errorf("got %v", got.header)
	}
	r.expectServed("403", "/a", "Origin: https://other.test")
	if _, table := r.Current(); table.Routes[0].Definition.ConnectTimeout != 30*time.Second {
		t.Errorf("got %v", table.Routes[0].Definition.ConnectTimeout)
	}
	r.call(201, "POST /routes/a", `{"uri": "no://op", "metadata": {"response-timeout": -1}}`)
	if _, table := r.Current(); table.Routes[0].Definition.Timeout <= time.Hour {
		t.Errorf("got %v", table.Routes[0].Definition.Timeout)
	}
}

func TestSecretsAreMaskedOnTheWayOutAndKeptOnTheWayBack(t *testing.T) {
	t.Parallel()
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Get("Authorization"), " ", r.Header.Get("X-Version"))
	}))
	defer echo.Close()
	r := start(t, `
default_filters = ["AddRequestHeader=X-Internal-Token,hunter2-default"]
[[routes]]
id = "file"
uri = "no://op"
predicates = ["Path=/file", "Query=api_key,hunter2-query"]
filters = [{ name = "Jwt", args = { secret = "hunter2-hunter2-hunter2-hunter2-hunter2" } }, { name = "BasicAuth", args = { users = { alice = "$2y$04$hunter2hunter2hunter2ehunter2hunter2hunter2hunter2hun" } } }]`)
	r.call(201, "POST /routes/a", `{"uri": "`+echo.URL+`/?token=hunter2-uri", "predicates": ["Path=/a"], "metadata": {"db": {"password": "hunter2-db"}}, "filters": [
		{"name": "ApiKey", "args": {"keys": ["hunter2-key-one-0123456789", "hunter2-key-two-0123456789"]}},
		"SetRequestHeader=Authorization,Bearer hunter2-upstream", "SetRequestHeader=X-Version,one"]}`)
	var shown strings.Builder
	for _, path := range []string{"/routes", "/routes/a", "/routedefinitions", "/routes/a/combinedfilters", "/routes/file/combinedfilters", "/actuator/routes/details"} {
		shown.WriteString(r.call(200, "GET "+path, "").body)
	}
	for _, bad := range []string{
		`{"uri": "lb://user:hunter2@shop"}`,
		`{"uri": "no://op", "metadata": {"$http://user:hunter2@shop": 1}}`,
		`{"uri": "http://user:hunter2/x@shop"}`,
		`{"uri": "no://op", "filters": [{"name": "Jwt", "args": {"secret": "${JWT_SECRET}"}}]}`,
		`{"uri": "no://op", "filters": [{"name": "ApiKey", "args": {"keys": ["${A_LONG_ENOUGH_NAME:hunter2}"]}}]}`,
		`{"uri": "no://op", "filters": ["SetRequestHeader=Authorization,a,hunter2"]}`,
	} {
		shown.WriteString(r.call(400, "POST /routes/b", bad).body)
	}
	if all := shown.String() + r.logged(); strings.Contains(all, "hunter2") {
		t.Errorf("a secret shows in %s", all)
	}

	read := r.call(200, "GET /routedefinitions/a", "")
	if again := r.call(201, "POST /routes/a", read.body); again.header.Get("ETag") != read.header.Get("ETag") {
		t.Error("posting a route as it was read has changed it")
	}
	r.call(201, "POST /routes/a", strings.Replace(read.body, `"one"`, `"two"`, 1))
	r.expectServed("200 Bearer hunter2-upstream two", "/a", "X-API-Key: hunter2-key-two-0123456789")
	r.expectServed("401", "/a", "X-API-Key: ******")
	r.call(400, "POST /routes/other", read.body)
	r.call(400, "POST /routes/a", strings.Replace(read.body, "Authorization", "X-Shown", 1))
	r.call(400, "POST /routes/a", strings.Replace(read.body, `["******","******"]`, `["******"]`, 1))
}

func TestOnlyTheTokenOrTheOperatorsOwnToolsGetIn(t *testing.T) {
	t.Parallel()
	open, locked := start(t, ""), start(t, "admin.token = 's3cret'")
	for headers, status := range map[string]int{
		"Host: localhost": 201, "Host: LOCALHOST:9090": 201, "Host: [::1]:9090": 201, "Host: 127.0.0.2": 201,
		"Origin: " + open.admin + "|Sec-Fetch-Site: same-origin": 201, "Sec-Fetch-Site: none": 201,

		"Host: page.test:9090": 403, "Host: page.test|Origin: http://page.test": 403, "Host: 127.0.0.1.page.test": 403, "Host: localhost.page.test": 403,
		"Origin: http://page.test": 403, "Origin: null": 403, "Origin: " + open.proxyURL: 403,
		"Sec-Fetch-Site: cross-site": 403, "Sec-Fetch-Site: same-site": 403,
	} {
		sent := strings.Split(headers, "|")
		open.call(status, "POST /routes/a", saying("a", "a"), sent...)
		locked.call(401, "POST /routes/a", saying("a", "a"), append(sent, "Authorization: Bearer wrong")...)
		locked.call(201, "POST /routes/a", saying("a", "a"), append(sent, "Authorization: Bearer s3cret")...)
	}
	if header := open.call(200, "GET /routes", "").header; header.Get("Cache-Control") != "no-store" || header.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("a browser may keep or sniff a reply with %v", header)
	}
	for path, withoutToken := range map[string]int{"/healthz": 200, "/readyz": 200, "/metrics": 401} {
		if _, got := open.send("GET "+open.admin+path, "", "Host: gateway.internal"); got.status != 200 {
			t.Errorf("%s by another name: %d", path, got.status)
		}
		if _, got := locked.send("GET "+locked.admin+path, ""); got.status != withoutToken {
			t.Errorf("%s without the token: %d", path, got.status)
		}
	}
}
