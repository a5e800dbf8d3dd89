package merge

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
)

func TestALostOrDamagedStoreFileDropsNoRoute(t *testing.T) {
	for cause, damage := range map[string]func(string) error{
		"removed":           os.Remove,
		"emptied":           func(path string) error { return os.Truncate(path, 0) },
		"truncated":         func(path string) error { return os.Truncate(path, int64(2*os.Getpagesize())) },
		"not a route store": func(path string) error { return os.WriteFile(path, []byte("text"), 0o600) },
	} {
		synctest.Test(t, func(t *testing.T) {
			folder := t.TempDir()
			path := filepath.Join(folder, "data", "routes.db")
			r := start(t, folder, "")
			must(t, errors.Join(r.put("a", aPath), damage(path)))
			settle()
			if err := r.Refresh(t.Context()); err == nil {
				t.Errorf("%s: a refresh found nothing wrong", cause)
			}
			r.expect("a")
			if got := r.Sources()[1].Error; !strings.Contains(got, path) || !strings.Contains(got, cause) {
				t.Errorf("got %q, want %s", got, cause)
			}

			must(t, os.RemoveAll(path))
			must(t, r.put("b", aPath))
			settle()
			r.expect("a b")
			start(t, folder, "").expect("a b")
			if state := r.Sources()[1]; !state.Up {
				t.Errorf("%s: the store is still down: %s", cause, state.Error)
			}
		})
	}
}

func TestTheNextProcessFindsTheRoutesOfARemovedFile(t *testing.T) {
	for _, handOver := range []func(*rig){func(r *rig) { must(r.T, r.PauseWrites()) }, (*rig).Close} {
		synctest.Test(t, func(t *testing.T) {
			folder := t.TempDir()
			r := start(t, folder, "")
			must(t, errors.Join(r.put("a", aPath), os.RemoveAll(filepath.Join(folder, "data"))))
			handOver(r)
			start(t, folder, "").expect("a")
		})
	}
}
