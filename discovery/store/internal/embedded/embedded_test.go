package embedded

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(t testing.TB, s *Store, documents map[string]string) error {
	return s.Update(t.Context(), slices.Collect(maps.Keys(documents)), func(map[string]string) (map[string]string, error) { return documents, nil })
}

// format1 returns the bytes of a file that the first release with a store wrote. It must open for ever.
func format1(t *testing.T) []byte {
	packed, err := os.ReadFile("testdata/format1.db.gz")
	must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	data, err := io.ReadAll(reader)
	must(t, err)
	return data
}

func fileOf(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "routes.db")
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func edited(t *testing.T, path string, edit func(*bolt.Tx) error) string {
	db, err := bolt.Open(path, 0o600, nil)
	must(t, err)
	must(t, errors.Join(db.Update(edit), db.Close()))
	return path
}

func TestFormat1Opens(t *testing.T) {
	s := New(fileOf(t, format1(t)), "routes")
	must(t, put(t, s, map[string]string{"new": "{}"}))
	got, err := s.All(t.Context())
	must(t, err)
	if len(got) != 3 || !strings.HasPrefix(got["shop"], `{"uri":"lb://shop","order":2,"enabled":true,"predicates":[{"name":"Path","args":{"_genkey_0":"/shop/**"}}]`) {
		t.Errorf("got %v", got)
	}
}

func TestAFileThatIsNoStoreOfOursIsRefusedAndLeftAlone(t *testing.T) {
	whole := format1(t)
	for _, c := range [][2]string{
		{edited(t, fileOf(t, whole), func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) }), "has format 2, and this Sluice reads up to format 1"},
		{edited(t, fileOf(t, whole), func(tx *bolt.Tx) error { return tx.DeleteBucket(metaBucket) }), "not a route store"},
		{fileOf(t, []byte("[server]\n")), "not a route store"},
		{fileOf(t, bytes.Repeat([]byte("[server]\n"), 5000)), "not a route store"},
		{fileOf(t, whole[:8192]), "damaged"},
		{fileOf(t, append(whole[:8192:8192], make([]byte, len(whole)-8192)...)), "damaged"},
	} {
		path, want := c[0], c[1]
		before, _ := os.ReadFile(path)
		s := New(path, "routes")
		_, readErr := s.All(t.Context())
		for _, err := range []error{readErr, put(t, s, map[string]string{"a": "{}"})} {
			if err == nil || !strings.HasPrefix(err.Error(), path) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

func TestTheFirstWriteMakesAPrivateFile(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "data")
	s := New(filepath.Join(folder, "routes.db"), "routes")
	_, err := s.All(t.Context())
	must(t, errors.Join(err, put(t, s, nil)))
	if _, err := os.Stat(folder); err == nil {
		t.Fatal("the folder was made without a write")
	}
	must(t, put(t, s, map[string]string{"a": "{}"}))
	entries, err := os.ReadDir(folder)
	must(t, err)
	if info, _ := entries[0].Info(); len(entries) != 1 || (info.Mode().Perm() != 0o600 && runtime.GOOS != "windows") {
		t.Errorf("got %v, %v", entries, info.Mode())
	}

	must(t, put(t, New(fileOf(t, nil), "routes"), map[string]string{"a": "{}"}))
	if err := put(t, New(filepath.Join(fileOf(t, nil), "routes.db"), "routes"), map[string]string{"a": "{}"}); err == nil || !strings.Contains(err.Error(), "set store.path") {
		t.Errorf("below a file: %v", err)
	}
}

func TestACopyLeavesTheRoutesInTheSameFileAlone(t *testing.T) {
	path := fileOf(t, format1(t))
	must(t, put(t, New(path, "copy of x"), map[string]string{"shop": "{}"}))
	if got, err := New(path, "routes").Get(t.Context(), []string{"shop", "absent"}); err != nil || len(got) != 1 || got["shop"] == "{}" {
		t.Errorf("got %v, %v", got, err)
	}
}
