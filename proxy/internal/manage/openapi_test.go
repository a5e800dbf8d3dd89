package manage

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

type documentedReply struct {
	Ref     string `json:"$ref"`
	Headers map[string]any
	Content map[string]any
}

// description is the OpenAPI file.
type description struct {
	Paths map[string]map[string]struct {
		RequestBody any
		Responses   map[string]documentedReply
	}
	Components struct{ Responses map[string]documentedReply }

	operations *http.ServeMux
	mu         sync.Mutex
	schemas    *jsonschema.Compiler
}

var described = sync.OnceValues(func() (*description, error) {
	d := &description{operations: http.NewServeMux(), schemas: jsonschema.NewCompiler()}
	if err := json.Unmarshal(openAPI, d); err != nil {
		return nil, err
	}
	for path, methods := range d.Paths {
		for method := range methods {
			d.operations.Handle(strings.ToUpper(method)+" "+path, http.NotFoundHandler())
		}
	}
	tree, err := jsonschema.UnmarshalJSON(bytes.NewReader(openAPI))
	if err != nil {
		return nil, err
	}
	d.schemas.AssertFormat()
	return d, d.schemas.AddResource("file:///openapi.json", tree)
})

// validate holds a text against the JSON content of the reply or request body at a pointer.
func (d *description) validate(pointer, text string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	schema, err := d.schemas.Compile("file:///openapi.json" + pointer + "/content/application~1json/schema")
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

func (r *rig) holdAgainstOpenAPI(request *http.Request, sent string, got answer) {
	r.Helper()
	d, err := described()
	must(r.T, err)
	_, pattern := d.operations.Handler(request)
	method, path, _ := strings.Cut(pattern, " ")
	operation := d.Paths[path][strings.ToLower(method)]
	reply, documented := operation.Responses[fmt.Sprint(got.status)]
	if !documented {
		r.Fatalf("the OpenAPI file has no %d for %s %s", got.status, request.Method, request.URL.Path)
	}
	r.answered[fmt.Sprint(pattern, " ", got.status)] = true
	pointer := "#/paths/" + strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace(path) + "/" + strings.ToLower(method)
	if operation.RequestBody != nil && got.status < 300 && json.Valid([]byte(sent)) {
		must(r.T, d.validate(pointer+"/requestBody", sent))
	}
	if pointer += fmt.Sprint("/responses/", got.status); reply.Ref != "" {
		pointer, reply = reply.Ref, d.Components.Responses[strings.TrimPrefix(reply.Ref, "#/components/responses/")]
	}
	for _, name := range []string{"ETag", "Location"} {
		if got.header.Get(name) != "" && reply.Headers[name] == nil {
			r.Errorf("the OpenAPI file lacks the %s of %s", name, pattern)
		}
	}
	switch mediaType, _, _ := strings.Cut(got.header.Get("Content-Type"), ";"); {
	case got.body == "" && len(reply.Content) == 0:
	case reply.Content[mediaType] == nil:
		r.Errorf("%s answered %d with %q, unlike the OpenAPI file", pattern, got.status, mediaType)
	case mediaType == "application/json":
		must(r.T, d.validate(pointer, got.body))
	}
}

func TestTheOpenAPIFileHasEachHandlerAndEachOfItsRepliesHappens(t *testing.T) {
	t.Parallel()
	d, err := described()
	must(t, err)
	r := start(t, `
global_filters = ["RequestId"]
store.max_routes = 2
discovery.locator.enabled = true
services.shop.instances = [{ address = "127.0.0.1:1", metadata = { zone = "a" } }]`+fileRoute)
	var mounted, documented []string
	for _, mount := range r.mounts {
		mounted = append(mounted, strings.TrimSuffix(mount.Pattern, "/{$}"))
	}
	for path, methods := range d.Paths {
		for method := range methods {
			documented = append(documented, strings.ToUpper(method)+" "+path)
		}
	}
	slices.Sort(mounted)
	if slices.Sort(documented); !slices.Equal(slices.Compact(mounted), documented) {
		t.Fatalf("the handlers are\n%v\nand the file has\n%v", mounted, documented)
	}

	rich := `{"id": "a", "uri": "lb://shop", "metadata": {"team": "x"}, "predicates": ["Path=/a/**"], "filters": [
		{"name": "CircuitBreaker", "args": {"name": "b", "statusCodes": [500, 503]}, "order": 4, "when": ["Method=GET"], "unless": ["Path=/a/b"]}]}`
	for _, write := range []struct {
		status     int
		line, wrap string
		limit      int
	}{{201, "POST /routes/a", "%s", 256 << 10}, {200, "POST /routes", "[%s]", maxBulkSize}} {
		r.call(write.status, write.line, fmt.Sprintf(write.wrap, rich))
		r.call(400, write.line, fmt.Sprintf(write.wrap, "{}"))
		r.call(412, write.line, fmt.Sprintf(write.wrap, rich), "If-None-Match: *")
		r.call(413, write.line, strings.Repeat(" ", write.limit+1), "Expect: 100-continue")
	}
	r.call(201, "POST /routes/b", saying("b", "b"))
	r.call(409, "POST /routes/c", saying("c", "c"))
	r.call(409, "POST /routes", "["+saying("c", "c")+"]")
	r.call(412, "DELETE /routes/b", "", `If-Match: "other"`)
	r.call(200, "DELETE /routes/b", "")
	for _, line := range []string{"DELETE /routes/b", "GET /routes/b", "GET /routedefinitions/b"} {
		r.call(404, line, "")
	}
	if err := r.routes.PauseWrites(); err != nil {
		t.Fatal(err)
	}
	readOnly := start(t, "store.read_only = true")
	for status, refusing := range map[int]*rig{503: r, 405: readOnly} {
		refusing.call(status, "POST /routes/a", rich)
		refusing.call(status, "POST /routes", "["+rich+"]")
		refusing.call(status, "DELETE /routes/a", "")
	}
	readOnly.expectNoStore()
	maps.Copy(r.answered, readOnly.answered)
	r.call(200, "POST /explain", `{"url": "/a/x", "headers": ["X-A: 1"], "reply": {"status": 201}}`)
	r.call(200, "POST /explain", `{"url": "/nowhere"}`)
	r.call(400, "POST /explain", `{"url": 1}`)
	r.call(413, "POST /explain", strings.Repeat(" ", 1<<20+1))

	locked := start(t, "admin.token = 't'")
	for _, operation := range documented {
		line := strings.Replace(operation, "{id}", "a", 1)
		if method, path, _ := strings.Cut(operation, " "); method != "DELETE" && d.Paths[path][strings.ToLower(method)].RequestBody == nil {
			r.call(200, line, "")
		}
		r.call(403, line, "", "Origin: http://elsewhere.test")
		locked.call(401, line, "")
	}
	maps.Copy(r.answered, locked.answered)
	for path, methods := range d.Paths {
		for method, operation := range methods {
			for status := range operation.Responses {
				if reply := fmt.Sprint(strings.ToUpper(method), " ", path, " ", status); !r.answered[reply] {
					t.Errorf("%s never happened", reply)
				}
			}
		}
	}
}
