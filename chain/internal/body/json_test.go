package body

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
)

func deleteID(value any, deep bool) {
	switch value := value.(type) {
	case map[string]any:
		delete(value, "id")
		for _, member := range value {
			if deep {
				deleteID(member, deep)
			}
		}
	case []any:
		for _, item := range value {
			if deep {
				deleteID(item, deep)
			}
		}
	}
}

func FuzzWithoutMembers(f *testing.F) {
	f.Add(`{"id":{"a":[1,"}"]},"b\\":"id","\u0069d":2,"c":[{"id":1},{"x":1,"id":"\""}],"id":null}`, true)
	f.Add(`{"a":{"id":1},"id":1}`, false)
	f.Add(`[{"id":1}]`, false)
	f.Fuzz(func(t *testing.T, text string, deep bool) {
		var compact bytes.Buffer
		var want, got any
		if json.Compact(&compact, []byte(text)) != nil || json.Unmarshal([]byte(text), &want) != nil {
			return
		}
		deleteID(want, deep)
		out := withoutMembers(compact.Bytes(), []string{"id"}, deep)
		if err := json.Unmarshal(out, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %s, %v", out, err)
		}
	})
}
