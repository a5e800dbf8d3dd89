package definition

import (
	"strings"
	"testing"
)

func TestADocumentThatAnotherProgramWrote(t *testing.T) {
	d, faults := ReadStored("shop", `{"id": 7, "uri": "lb://shop", "order": 2.0, "owner": "a", "metadata": {"at": {"$date": "2030-01-01T00:00:00Z"}, "n": 1e3},
		"predicates": [{"name": "Header", "args": {"_genkey_1": "X-A", "_genkey_0": "b"}, "note": 1}],
		"filters": [{"name": "Retry", "args": {"retries": 2, "methods": ["GET", "PUT"], "backoff": {"factor": 2}, "series": null}}]}`)
	if len(faults) > 0 {
		t.Fatal(faults)
	}
	got, _ := Marshal(d.JSON())
	if want := `{"id":"shop","uri":"lb://shop","order":2,"enabled":true,"predicates":[{"name":"Header","args":{"_genkey_0":"X-A","_genkey_1":"b"}}],` +
		`"filters":[{"name":"Retry","args":{"retries":"2","methods":["GET","PUT"],"backoff.factor":"2"}}],"metadata":{"at":"2030-01-01T00:00:00Z","n":1000}}`; string(got) != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
	if _, faults := ReadStored("a", `{"uri": "no://op", "predicate": ["Path=/a"]}`); len(faults) != 1 || faults[0].Place.File != "predicate" {
		t.Errorf("a route without its misspelt predicates would take every request: %v", faults)
	}
}

func TestAListNamesEachBadRoute(t *testing.T) {
	_, faults := ReadList([]byte(`[{"id": "a", "uri": "no://op"}, {"uri": "no://op"}, {"id": "a"}, 4]`))
	var fields []string
	for _, fault := range faults {
		fields = append(fields, fault.Place.File)
	}
	if got := strings.Join(fields, " "); got != "[1].id [2].id [2].uri [3]" {
		t.Errorf("got %s", got)
	}
}

// FuzzRead holds that whatever is accepted comes back from a store as the same version.
func FuzzRead(f *testing.F) {
	f.Add(`{"uri": "lb://a", "order": "3", "enabled": false, "predicates": ["Path=/a,/b"], "metadata": {"cors": {"maxAge": 1.50}, "response-timeout": 5}}`)
	f.Add(`{"uri": "no://op", "filters": [{"name": "A", "args": {"a": [1, {"b": true}], "": 2, "a.b": "\u003c"}, "order": 1, "when": ["B=1"]}]}`)
	f.Add("\xff\xfe[\x00]\x00")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = ReadList([]byte(text)) // it must not panic
		d, faults := Read("a", []byte(text))
		if (d == nil) == (len(faults) == 0) {
			t.Fatalf("got %v and %v", d, faults)
		}
		if d == nil {
			return
		}
		_, _ = d.Effective()
		if again, faults := ReadStored("a", d.Document()); len(faults) > 0 || again.ETag() != d.ETag() {
			t.Fatalf("%s came back as %v, %v", d.Document(), again, faults)
		}
	})
}
