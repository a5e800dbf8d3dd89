package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
)

// filled returns a store whose tree has a branch, a value of several pages and free pages.
func filled(t testing.TB) (*Store, map[string]string, []byte) {
	s := New(filepath.Join(t.TempDir(), "routes.db"), "routes")
	documents := map[string]string{"large": strings.Repeat("x", 2*os.Getpagesize())}
	for i := range os.Getpagesize() / 40 {
		documents[fmt.Sprintf("r%03d", i)] = fmt.Sprintf(`{"uri":"lb://shop-%d","filters":["ApiKey"],"metadata":{"a":"%040d"}}`, i, i)
	}
	must(t, put(t, s, documents))
	documents["last"] = "{}"
	must(t, put(t, s, map[string]string{"last": "{}"}))
	data, err := os.ReadFile(s.path)
	must(t, err)
	return s, documents, data
}

// overwrite changes the file in place. With hidden, its time of change stays as it was.
func overwrite(t *testing.T, path string, data []byte, hidden bool) {
	info, err := os.Stat(path)
	must(t, err)
	must(t, os.WriteFile(path, data, 0o600))
	changed := info.ModTime()
	if !hidden {
		changed = changed.Add(time.Second)
	}
	must(t, os.Chtimes(path, changed, changed))
}

func expectAll(t *testing.T, s *Store, want map[string]string) {
	t.Helper()
	got, err := s.All(t.Context())
	if err != nil || !maps.Equal(got, want) {
		t.Fatalf("got %d documents and %v, want %d", len(got), err, len(want))
	}
}

func expectUnlocked(t *testing.T, path string) {
	t.Helper()
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Millisecond})
	must(t, err)
	must(t, db.Close())
}

// layout has the parts of a file, to be changed in place.
type layout struct{ meta, root, branch, leaf, freelist []byte }

func layoutOf(t *testing.T, data []byte) (l layout) {
	size := uint64(os.Getpagesize())
	at := func(id uint64) []byte { return data[id*size:][:size] }
	meta, _ := readMeta(bytes.NewReader(data), 0)
	if second, _ := readMeta(bytes.NewReader(data), int64(size)); second.txid > meta.txid {
		meta = second
	}
	l.meta, l.root = at(meta.txid%2), at(meta.root)
	buckets, _ := page(l.root).elements()
	l.branch, l.freelist = at(native.Uint64(buckets[1].value)), at(meta.freelist)
	if page(l.branch).flags() != branchPage {
		t.Fatal("the store is too small to have a branch")
	}
	l.leaf = at(native.Uint64(l.branch[24:]))
	return l
}

func TestADamagedFileIsRefusedKeptAndLeftUnlocked(t *testing.T) {
	s, documents, good := filled(t)
	size := os.Getpagesize()
	for name, c := range map[string]struct {
		damage func([]byte, layout) []byte
		cause  string
		// Reads do not depend on the free list. Only a look at the whole file finds some damage.
		readable, needsWhole bool
	}{
		"truncated": {damage: func(d []byte, _ layout) []byte { return d[:3*size] }, cause: "truncated"},
		"one page":  {damage: func(d []byte, _ layout) []byte { return d[:size] }, cause: "too small"},
		"zeros":     {damage: func(d []byte, _ layout) []byte { clear(d); return d }, cause: "not a route store"},
		"no data":   {damage: func(d []byte, _ layout) []byte { clear(d[2*size:]); return d }, cause: "bad header"},
		"loop":      {damage: func(d []byte, l layout) []byte { copy(l.branch[24:32], l.branch); return d }, cause: "loop"},
		"overflow":  {damage: func(d []byte, l layout) []byte { native.PutUint32(l.leaf[12:], 1<<31); return d }, cause: "bad header"},
		"length":    {damage: func(d []byte, l layout) []byte { native.PutUint32(l.leaf[28:], 1<<30); return d }, cause: "bad entries"},
		"inline loop": {damage: func(d []byte, l layout) []byte {
			buckets, _ := page(l.root).elements()
			native.PutUint16(buckets[0].value[bucketHeaderSize+8:], branchPage)
			return d
		}, cause: "bad bucket"},
		"last header": {damage: func(d []byte, l layout) []byte { l.meta[40]++; return d }, cause: "last write", needsWhole: true},
		"letter":      {damage: func(d []byte, _ layout) []byte { return bytes.ReplaceAll(d, []byte("ApiKey"), []byte("ApiKez")) }, cause: "checksum", needsWhole: true},
		"free count": {damage: func(d []byte, l layout) []byte {
			native.PutUint16(l.freelist[10:], longFreelist)
			native.PutUint64(l.freelist[16:], 1<<40)
			return d
		}, cause: "free pages", readable: true},
		"free data": {damage: func(d []byte, l layout) []byte { copy(l.freelist[16:24], l.leaf); return d }, cause: "listed as free", readable: true},
	} {
		for _, hidden := range []bool{false, !c.needsWhole} {
			data := slices.Clone(good)
			data = c.damage(data, layoutOf(t, data))
			overwrite(t, s.path, data, hidden)
			errs := []error{put(t, s, map[string]string{"a": "{}"})}
			if !c.readable {
				_, readErr := s.All(t.Context())
				errs = append(errs, readErr, s.Restore())
			}
			for _, err := range errs {
				if err == nil || !strings.HasPrefix(err.Error(), s.path+": the file is damaged") || !strings.Contains(err.Error(), c.cause) {
					t.Fatalf("%s: got %v, want %s", name, err, c.cause)
				}
			}
			if after, _ := os.ReadFile(s.path); !bytes.Equal(after, data) {
				t.Fatalf("%s: the file was changed", name)
			}
			overwrite(t, s.path, good, false)
			expectUnlocked(t, s.path)
			expectAll(t, s, documents)
		}
	}
}

func TestDamageDuringATransactionLeavesNoLock(t *testing.T) {
	s, _, good := filled(t)
	err := s.Update(t.Context(), []string{"a"}, func(map[string]string) (map[string]string, error) {
		file, err := os.OpenFile(s.path, os.O_WRONLY, 0)
		must(t, err)
		_, err = file.WriteAt(make([]byte, len(good)-2*os.Getpagesize()), int64(2*os.Getpagesize()))
		return map[string]string{"a": "{}"}, errors.Join(err, file.Close())
	})
	if err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Fatalf("got %v", err)
	}
	overwrite(t, s.path, good, false)
	expectUnlocked(t, s.path)
}

func TestAStartOpensTheVersionBeforeATornHeader(t *testing.T) {
	_, documents, data := filled(t)
	layoutOf(t, data).meta[40]++
	delete(documents, "last")
	expectAll(t, New(fileOf(t, data), "routes"), documents)
}

func TestAChangedByteNeverChangesTheRoutes(t *testing.T) {
	s, documents, good := filled(t)
	random, size, refused := rand.New(rand.NewPCG(1, 2)), os.Getpagesize(), 0
	for range 400 {
		data := slices.Clone(good)
		data[random.IntN(len(data)/size)*size+random.IntN(1<<random.IntN(12))] ^= 1 << random.IntN(8)
		overwrite(t, s.path, data, false)
		got, err := s.All(t.Context())
		if err != nil {
			refused++
		} else if !maps.Equal(got, documents) {
			t.Fatalf("got %d documents that differ from the %d", len(got), len(documents))
		}
	}
	if refused == 0 {
		t.Error("no change was noticed")
	}
}

func TestALostFileIsWrittenAgain(t *testing.T) {
	losses := map[string]func(string) error{
		"removed": os.Remove,
		"folder":  func(path string) error { return os.RemoveAll(filepath.Dir(path)) },
		"emptied": func(path string) error { return os.Truncate(path, 0) },
		"blank":   func(path string) error { return errors.Join(os.Remove(path), New(path, "").create()) },
	}
	triggers := map[string]func(*testing.T, *Store) error{
		"write":   func(t *testing.T, s *Store) error { return put(t, s, map[string]string{"b": "2"}) },
		"restore": func(_ *testing.T, s *Store) error { return s.Restore() },
		"time": func(_ *testing.T, s *Store) error {
			time.Sleep(restoreDelay)
			_, err := s.behind()
			return err
		},
	}
	for loss, lose := range losses {
		for name, trigger := range triggers {
			synctest.Test(t, func(t *testing.T) {
				s, documents := New(filepath.Join(t.TempDir(), "data", "routes.db"), "routes"), map[string]string{"a": "1", "b": "2"}
				must(t, errors.Join(put(t, s, documents), lose(s.path)))
				if _, err := s.All(t.Context()); !errors.Is(err, errLost) || !strings.HasPrefix(err.Error(), s.path) {
					t.Fatalf("%s, %s: got %v", loss, name, err)
				}
				must(t, trigger(t, s))
				expectAll(t, New(s.path, "routes"), documents)
			})
		}
	}
}

func TestABackupIsFollowedAndAnotherStoreIsNot(t *testing.T) {
	s, documents, backup := filled(t)
	must(t, put(t, s, map[string]string{"later": "{}"}))
	must(t, os.Rename(fileOf(t, backup), s.path))
	expectAll(t, s, documents)

	other := New(fileOf(t, nil), "routes")
	must(t, errors.Join(put(t, other, map[string]string{"other": "{}"}), os.Rename(other.path, s.path)))
	_, readErr := s.All(t.Context())
	for _, err := range []error{readErr, put(t, s, map[string]string{"a": "{}"}), s.Restore()} {
		if err == nil || !strings.Contains(err.Error(), "replaced by another store") {
			t.Errorf("got %v", err)
		}
	}
}

func TestAWriterThatKeepsNoChecksumIsFollowed(t *testing.T) {
	s, documents, _ := filled(t)
	edited(t, s.path, func(tx *bolt.Tx) error { return tx.Bucket(s.bucket).Delete([]byte("last")) })
	delete(documents, "last")
	expectAll(t, s, documents)
	must(t, put(t, s, map[string]string{"r001": "{}"}))
	documents["r001"] = "{}"
	expectAll(t, New(s.path, "routes"), documents)
}

func TestRandomWritesOfTwoProcessesAlwaysVerify(t *testing.T) {
	first, documents, _ := filled(t)
	stores, random := []*Store{first, New(first.path, "routes")}, rand.New(rand.NewPCG(3, 4))
	for range 30 {
		var ids []string
		next, start, deleting := map[string]string{}, random.IntN(300), random.IntN(2) == 0
		for i := range random.IntN(150) {
			id := fmt.Sprintf("r%03d%s", start+i, strings.Repeat("-", 250))
			ids = append(ids, id)
			delete(documents, id)
			if !deleting {
				next[id] = strings.Repeat("x", random.IntN(3000))
			}
		}
		maps.Copy(documents, next)
		must(t, stores[random.IntN(2)].Update(t.Context(), ids, func(map[string]string) (map[string]string, error) { return next, nil }))
		expectAll(t, stores[random.IntN(2)], documents)
	}
}

// FuzzVerifyPages holds that bbolt reads whatever the verifier passes, without a panic.
func FuzzVerifyPages(f *testing.F) {
	_, _, good := filled(f)
	f.Add(uint32(0), []byte{})
	f.Add(uint32(2*os.Getpagesize()+8), []byte{branchPage, 0, 0xff})
	f.Fuzz(func(t *testing.T, offset uint32, patch []byte) {
		data := slices.Clone(good)
		copy(data[int(offset)%len(data):], patch)
		if _, err := verifyPages(bytes.NewReader(data), int64(len(data)), os.Getpagesize(), scope{whole: true, freelist: true}); err != nil {
			return
		}
		db, err := bolt.Open(fileOf(t, data), 0o600, nil)
		must(t, err)
		must(t, db.View(func(tx *bolt.Tx) error {
			New("", "routes").computeChecksum(tx)
			return nil
		}))
		must(t, db.Close())
	})
}

func TestAFileWithoutChecksumOrIDIsHeldAgainstTheRoutesInMemory(t *testing.T) {
	original := format1(t)
	foreign := edited(t, fileOf(t, original), func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte("routes")) })
	other, err := os.ReadFile(edited(t, foreign, func(*bolt.Tx) error { return nil }))
	must(t, err)
	for name, c := range map[string]struct {
		data  []byte
		cause string
	}{
		"the bucket's name": {bytes.ReplaceAll(original, []byte("routes"), []byte("routez")), "damaged"},
		"a document":        {bytes.ReplaceAll(original, []byte("from format 1"), []byte("from format 2")), "damaged"},
		"another store":     {other, "replaced by another store"},
	} {
		s := New(fileOf(t, original), "routes")
		_, err := s.All(t.Context())
		must(t, err)
		overwrite(t, s.path, c.data, false)
		if _, err := s.All(t.Context()); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestABackupWithoutAnIDLeavesTheStoreItsOwn(t *testing.T) {
	s := New(fileOf(t, format1(t)), "routes")
	old, err := s.All(t.Context())
	must(t, errors.Join(err, put(t, s, map[string]string{"a": "{}"})))
	backup, err := os.ReadFile(s.path)
	must(t, errors.Join(err, os.Rename(fileOf(t, format1(t)), s.path)))
	expectAll(t, s, old)
	must(t, put(t, s, map[string]string{"b": "{}"}))
	must(t, os.Rename(fileOf(t, backup), s.path))
	old["a"] = "{}"
	expectAll(t, s, old)
}
