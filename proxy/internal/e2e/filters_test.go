//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"testing"
)

func TestTheCacheDoesNotSkipAScriptThatRefuses(t *testing.T) {
	t.Parallel()
	path := saveConfig(t, "lua.dir = 'filters'\n"+config(saying(t, "ok"))+"filters = ['Door', 'LocalResponseCache=60s']")
	save(t, filepath.Join(filepath.Dir(path), "filters", "Door.lua"), "function pre(x) if x:header('Pass') ~= 'good' then x:fail(401) end end")
	p := run(t, path)
	for range 2 {
		expectFetch(t, "401", p.url)
		expectFetch(t, "200 ok", p.url, "Pass", "good")
	}
}

func TestTheFallbackForABrokenConnectionIsNotCached(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	uri := upstream(t, func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) == 1 {
			panic(http.ErrAbortHandler)
		}
		fmt.Fprint(w, "ok")
	})
	p := run(t, saveConfig(t, config(uri)+"predicates = 'Path=/'\nfilters = ['LocalResponseCache', 'CircuitBreaker=b,forward:/sorry']\n"+
		"[[routes]]\nid = 'sorry'\nuri = 'no://op'\nfilters = 'Respond=200,sorry'"))
	expectFetch(t, "200 sorry", p.url)
	expectFetch(t, "200 ok", p.url)
}

func TestAnotherSpellingOfTheKeysHeaderIsDropped(t *testing.T) {
	t.Parallel()
	uri := upstream(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Values("X_API_Key")) })
	p := run(t, saveConfig(t, config(uri)+"filters = [{ name = 'ApiKey', args = { keys.ann = 'good', userHeader = 'X-User' } }]"))
	expectFetch(t, "200 []", p.url, "X-API-Key", "good", "X_API_Key", "forged")
}
