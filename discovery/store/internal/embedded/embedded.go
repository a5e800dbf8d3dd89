// Package embedded is the route store in a bbolt file.
//
// The file is open, and so locked, only during a call. That lets an old and a new process use it in
// turn during an upgrade, and lets an operator copy it at rest.
package embedded

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
)

const (
	// format is written to each file. A change that an older reader would misread needs a new one.
	format = 1
	// pollInterval is how often Watch looks for another process's writes.
	pollInterval = 500 * time.Millisecond
)

var (
	metaBucket  = []byte("meta")
	formatKey   = []byte("format")
	revisionKey = []byte("revision") // random, and new with each write
)

// Store is one bucket of a file.
type Store struct {
	path   string
	bucket []byte

	mu sync.Mutex
	// seen is the revision that All last read, or that this Store's own writes made of it.
	seen string
}

// New touches nothing. The file is made by the first write.
func New(path, bucket string) *Store { return &Store{path: path, bucket: []byte(bucket)} }

func (s *Store) String() string { return s.path }

// Close has nothing to free.
func (s *Store) Close() {}

// All returns every document.
func (s *Store) All(context.Context) (map[string]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	documents, revision := map[string]string{}, ""
	err := s.view(func(tx *bolt.Tx) error {
		revision = revisionOf(tx)
		if bucket := tx.Bucket(s.bucket); bucket != nil {
			return bucket.ForEach(func(id, document []byte) error {
				documents[string(id)] = string(document)
				return nil
			})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.seen = revision
	return documents, nil
}

// Get returns those of the documents that exist.
func (s *Store) Get(_ context.Context, ids []string) (map[string]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	documents := map[string]string{}
	err := s.view(func(tx *bolt.Tx) error {
		documents = s.read(tx, ids)
		return nil
	})
	return documents, err
}

func (s *Store) read(tx *bolt.Tx, ids []string) map[string]string {
	documents := map[string]string{}
	if bucket := tx.Bucket(s.bucket); bucket != nil {
		for _, id := range ids {
			if document := bucket.Get([]byte(id)); document != nil {
				documents[id] = string(document)
			}
		}
	}
	return documents
}

// Update changes documents in one transaction, which is on the disk when it returns.
func (s *Store) Update(_ context.Context, ids []string, change func(map[string]string) (map[string]string, error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var next map[string]string
	var refusal error
	if s.absent() {
		if next, refusal = change(map[string]string{}); refusal != nil || len(next) == 0 {
			return refusal
		}
		if err := s.create(); err != nil {
			return fmt.Errorf("cannot create the store: %w; set store.path to a place that can be written", err)
		}
	}
	before, after := "", rand.Text()
	err := s.update(func(tx *bolt.Tx) error {
		if current := s.read(tx, ids); next == nil || len(current) > 0 {
			if next, refusal = change(current); refusal != nil {
				return refusal
			}
		}
		before = revisionOf(tx)
		return s.write(tx, ids, next, after)
	})
	if refusal != nil {
		return refusal
	}
	if err == nil && before == s.seen {
		s.seen = after
	}
	return err
}

func (s *Store) write(tx *bolt.Tx, ids []string, documents map[string]string, revision string) error {
	bucket, err := tx.CreateBucketIfNotExists(s.bucket)
	if err != nil {
		return err
	}
	// Out of order, many keys in one transaction cost bbolt quadratic time.
	for _, id := range slices.Sorted(slices.Values(ids)) {
		if document, kept := documents[id]; kept {
			err = bucket.Put([]byte(id), []byte(document))
		} else {
			err = bucket.Delete([]byte(id))
		}
		if err != nil {
			return err
		}
	}
	meta, err := tx.CreateBucketIfNotExists(metaBucket)
	if err != nil {
		return err
	}
	return errors.Join(meta.Put(formatKey, []byte(strconv.Itoa(format))), meta.Put(revisionKey, []byte(revision)))
}

func revisionOf(tx *bolt.Tx) string {
	if meta := tx.Bucket(metaBucket); meta != nil {
		return string(meta.Get(revisionKey))
	}
	return ""
}

// Watch tells of the writes of other processes, and of a file that was replaced or removed.
func (s *Store) Watch(ctx context.Context, changed func(ids []string)) error {
	tick := time.NewTicker(pollInterval)
	defer tick.Stop()
	for first := true; ; first = false {
		switch behind, err := s.behind(); {
		case err != nil:
			return err
		case behind:
			changed(nil)
		case first:
			changed([]string{})
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
		}
	}
}

func (s *Store) behind() (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var revision string
	err := s.view(func(tx *bolt.Tx) error {
		revision = revisionOf(tx)
		return nil
	})
	return revision != s.seen, err
}
