package embedded

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockPatience is how long a call waits for another process to let go of the file.
const lockPatience = 5 * time.Second

var errForeign = errors.New("the file is damaged, or is not a route store; restore it from a backup, or set store.path to another file")

func damaged(format string, args ...any) error {
	return fmt.Errorf("the file is damaged (%s); restore it from a backup", fmt.Sprintf(format, args...))
}

// absent reports that there is nothing to open. An empty file counts, since people make one to mount it.
func (s *Store) absent() bool {
	info, err := os.Stat(s.path)
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || (err == nil && info.Mode().IsRegular() && info.Size() == 0)
}

// unchanged reports that a file has not been written since an earlier look, which may be nil.
func unchanged(earlier, now fs.FileInfo) bool {
	return earlier != nil && os.SameFile(earlier, now) && earlier.Size() == now.Size() && earlier.ModTime().Equal(now.ModTime())
}

// withDB runs work while the file is open and locked. The file is unlocked when it returns.
func (s *Store) withDB(readOnly bool, work func(*bolt.DB, *os.File) error) (err error) {
	var file *os.File
	open := func(path string, flag int, mode os.FileMode) (_ *os.File, err error) {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() { // opening a pipe would block
			return nil, &fs.PathError{Op: "open", Path: path, Err: errors.New("not a regular file; set store.path to a file")}
		}
		file, err = os.OpenFile(path, flag, mode)
		return file, err
	}
	// Damage that comes after the pages were verified shows as a panic or a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			// DB.Close could wait forever for a mutex that the panic left locked.
			unlock(file)
			_ = file.Close()
			err = damaged("%v", cause)
		}
	}()
	db, err := bolt.Open(s.path, 0o600, &bolt.Options{ReadOnly: readOnly, Timeout: lockPatience, OpenFile: open})
	if err != nil {
		return openError(err)
	}
	err = work(db, file)
	_ = db.Close() // a commit has synced already
	return err
}

func openError(err error) error {
	_, fromSystem := errors.AsType[syscall.Errno](err)
	_, fromFile := errors.AsType[*fs.PathError](err)
	switch {
	case fromSystem || fromFile:
		return err
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("another program has kept the file locked for %s", lockPatience)
	case errors.Is(err, bolterrors.ErrInvalid):
		return errForeign
	}
	return damaged("%v", err)
}

// view verifies the file and calls read. It verifies all of it if someone else has written to it.
func (s *Store) view(scope scope, read func(*bolt.Tx) error) error {
	return s.withDB(true, func(db *bolt.DB, file *os.File) error {
		info, err := file.Stat()
		if err != nil {
			return err
		}
		scope.bucket = s.bucket
		scope.whole = scope.whole || !unchanged(s.verified, info)
		s.verified = nil
		validMetas, err := verifyPages(file, info.Size(), db.Info().PageSize, scope)
		if err != nil {
			return err
		}
		return db.View(func(tx *bolt.Tx) error {
			if err := checkFormat(tx); err != nil {
				return err
			}
			if scope.whole {
				if err := s.verifyContent(tx, validMetas); err != nil {
					return err
				}
			}
			s.verified = info
			return read(tx)
		})
	})
}

func (s *Store) verifyContent(tx *bolt.Tx, validMetas int) error {
	if validMetas < 2 && tx.ID() < s.txid {
		return damaged("the header of its last write is not valid")
	}
	if err := s.verifyChecksum(tx); err != nil {
		return err
	}
	if s.changedInPlace(tx) {
		return damaged("its routes have changed without a write")
	}
	if validMetas < 2 && s.txid == 0 { // a power cut can leave this, so it does not stop a start
		slog.Warn("one of the store's two headers is damaged, so its last write may be missing", "store", s.path)
	}
	return s.checkNotReplaced(tx)
}

// changedInPlace finds damage in a file without a checksum, by the documents in memory.
func (s *Store) changedInPlace(tx *bolt.Tx) bool {
	if now := versionOf(tx); now.txid != s.txid || now.revision != s.seen {
		return false
	}
	count, changed := 0, false
	s.each(tx, func(id, document []byte) {
		count++
		changed = changed || s.documents[string(id)] != string(document)
	})
	return changed || count != len(s.documents)
}

// update runs a write. A view must come first, since bbolt reads the free list as it opens the file.
func (s *Store) update(write func(*bolt.Tx) error) error {
	return s.withDB(false, func(db *bolt.DB, file *os.File) error {
		before, err := file.Stat()
		if err != nil {
			return err
		}
		err = db.Update(func(tx *bolt.Tx) error {
			if err := checkFormat(tx); err != nil {
				return err
			}
			return write(tx)
		})
		if err == nil && unchanged(s.verified, before) {
			s.verified, _ = file.Stat() // without it, the next call verifies everything
		}
		return err
	})
}

func checkFormat(tx *bolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return tx.ForEach(func([]byte, *bolt.Bucket) error { return errForeign })
	}
	switch found, err := strconv.Atoi(string(meta.Get(formatKey))); {
	case err != nil || found < 1:
		return errForeign
	case found > format:
		return fmt.Errorf("the store has format %d, and this Sluice reads up to format %d; run the newer Sluice that wrote it", found, format)
	}
	return nil
}

func (s *Store) create() error {
	if err := s.createFile(); err != nil {
		return fmt.Errorf("%s: cannot create the store: %w; set store.path to a place that can be written", s.path, err)
	}
	return nil
}

// createFile makes the file aside and then gives it its name, so that a crash leaves no half of one.
func (s *Store) createFile() error {
	folder := filepath.Dir(s.path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	if _, err := os.Lstat(s.path); err == nil {
		return nil // an empty file, which bbolt fills in place
	}
	draft, err := os.CreateTemp(folder, filepath.Base(s.path)+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := draft.Close(); err != nil {
		return err
	}
	db, err := bolt.Open(draft.Name(), 0o600, nil)
	if err != nil {
		return err
	}
	if err := db.Close(); err != nil {
		return err
	}
	// Unlike a rename, a link never replaces what another process has just made. Where there are no
	// links, bbolt makes the file in place.
	_ = os.Link(draft.Name(), s.path)
	syncFolder(folder)
	syncFolder(filepath.Dir(folder))
	return nil
}

// syncFolder makes a new name outlast a power cut, on the systems that need and allow it.
func syncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}
