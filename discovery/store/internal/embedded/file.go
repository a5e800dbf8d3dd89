package embedded

import (
	"errors"
	"fmt"
	"io/fs"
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

var errForeign = errors.New("this is not a route store; set store.path to another file")

// absent reports that nothing was written yet. An empty file counts, since people make one to mount it.
func (s *Store) absent() bool {
	info, err := os.Stat(s.path)
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || (err == nil && info.Mode().IsRegular() && info.Size() == 0)
}

// view calls read, unless there is no file.
func (s *Store) view(read func(*bolt.Tx) error) error {
	if s.absent() {
		return nil
	}
	return s.transact(true, read)
}

func (s *Store) update(write func(*bolt.Tx) error) error { return s.transact(false, write) }

func (s *Store) transact(readOnly bool, work func(*bolt.Tx) error) (err error) {
	// bbolt trusts the pages that it maps, so a damaged file shows as a panic or a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the file is damaged (%v); restore it from a backup", cause)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", s.path, err)
		}
	}()
	db, err := bolt.Open(s.path, 0o600, &bolt.Options{ReadOnly: readOnly, Timeout: lockPatience})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("another program has kept the file locked for %s", lockPatience)
	case errors.Is(err, bolterrors.ErrInvalid):
		return errForeign
	case err != nil:
		return err
	}
	defer db.Close()
	run := db.Update
	if readOnly {
		run = db.View
	}
	return run(func(tx *bolt.Tx) error {
		if err := checkFormat(tx); err != nil {
			return err
		}
		return work(tx)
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

// create makes the file aside and then gives it its name, so that a crash leaves no half of one.
func (s *Store) create() error {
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
