// Package embedded is the route store in a bbolt file.
//
// The file is open, and so locked, only during a call. That lets an old and a new process use it in
// turn during an upgrade, and lets an operator copy it at rest.
package embedded

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"maps"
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
	idKey       = []byte("id")       // random, and the same in all backups of one store
)

// Store is one bucket of a file.
type Store struct {
	path   string
	bucket []byte

	mu sync.Mutex
	// seen is the revision that All last read, or that this Store's own writes made of it.
	seen string
	// The documents, the store's id and the transaction, as of the last All or write. They tell a
	// lost file from an empty store, and are what Restore writes.
	documents map[string]string
	id        string
	txid      int
	// verified is the file as it was when it was last found whole, or nil.
	verified  fs.FileInfo
	lostSince time.Time
}

// New touches nothing. The file is made by the first write.
func New(path, bucket string) *Store {
	return &Store{path: path, bucket: []byte(bucket), documents: map[string]string{}}
}

func (s *Store) String() string { return s.path }

// Close has nothing to free.
func (s *Store) Close() {}

// named puts the file's name before an error.
func (s *Store) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.path, err)
}

// All returns every document.
func (s *Store) All(context.Context) (map[string]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	documents := map[string]string{}
	var read version
	err := s.viewUnlessLost(scope{whole: true}, func(tx *bolt.Tx) {
		read = versionOf(tx)
		s.each(tx, func(id, document []byte) {
			known := s.documents[string(id)]
			if known != string(document) { // otherwise the caller and the Store share one copy
				known = string(document)
			}
			documents[string(id)] = known
		})
	})
	if err != nil {
		return nil, err
	}
	s.seen, s.documents = read.revision, maps.Clone(documents)
	s.id, s.txid = cmp.Or(read.id, s.id), read.txid // a backup may be older than the id
	return documents, nil
}

func (s *Store) each(tx *bolt.Tx, visit func(id, document []byte)) {
	bucket := tx.Bucket(s.bucket)
	if bucket == nil {
		return
	}
	cursor := bucket.Cursor()
	for id, document := cursor.First(); id != nil; id, document = cursor.Next() {
		visit(id, document)
	}
}

// Get returns those of the documents that exist.
func (s *Store) Get(_ context.Context, ids []string) (map[string]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	documents := map[string]string{}
	err := s.viewUnlessLost(scope{keys: slices.Sorted(slices.Values(ids))}, func(tx *bolt.Tx) { documents = s.read(tx, ids) })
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
	// Out of order, many keys in one transaction cost bbolt quadratic time.
	ids = slices.Sorted(slices.Values(ids))
	blank, err := s.viewUnlessBlank(scope{keys: ids, freelist: true}, func(*bolt.Tx) {})
	if err != nil {
		return err
	}
	var next map[string]string
	var refusal error
	if blank && len(s.documents) > 0 {
		err = s.restore()
	} else if blank {
		next, refusal = change(map[string]string{})
		if refusal != nil || len(next) == 0 {
			return refusal
		}
		err = s.create()
	}
	if err != nil {
		return err
	}
	err = s.commit(ids, func(tx *bolt.Tx) (map[string]string, error) {
		if isBlank(tx) && len(s.documents) > 0 {
			return nil, errLost
		}
		if current := s.read(tx, ids); next == nil || len(current) > 0 {
			next, refusal = change(current)
		}
		return next, refusal
	})
	if refusal != nil {
		return refusal
	}
	return err
}

// commit puts what change returns in the place of the documents with these sorted ids.
func (s *Store) commit(ids []string, change func(*bolt.Tx) (map[string]string, error)) error {
	var before, after version
	var next map[string]string
	err := s.update(func(tx *bolt.Tx) (err error) {
		next, err = change(tx)
		if err != nil {
			return err
		}
		before = versionOf(tx)
		after = version{id: cmp.Or(before.id, s.id, rand.Text()), revision: rand.Text(), txid: tx.ID()}
		return s.write(tx, ids, next, after)
	})
	if err != nil {
		return s.named(err)
	}
	if before.revision == s.seen {
		s.seen = after.revision
	}
	s.id, s.txid = after.id, after.txid
	for _, id := range ids {
		delete(s.documents, id)
		if document, kept := next[id]; kept {
			s.documents[id] = document
		}
	}
	return nil
}

func (s *Store) write(tx *bolt.Tx, ids []string, documents map[string]string, v version) error {
	sum := s.checksumBefore(tx)
	bucket, err := tx.CreateBucketIfNotExists(s.bucket)
	if err != nil {
		return err
	}
	for _, id := range ids {
		key := []byte(id)
		if old := bucket.Get(key); old != nil {
			sum -= checksumOf(key, old)
		}
		if document, kept := documents[id]; kept {
			value := []byte(document)
			sum += checksumOf(key, value)
			err = bucket.Put(key, value)
		} else {
			err = bucket.Delete(key)
		}
		if err != nil {
			return err
		}
	}
	meta, err := tx.CreateBucketIfNotExists(metaBucket)
	if err != nil {
		return err
	}
	return errors.Join(
		meta.Put(formatKey, []byte(strconv.Itoa(format))),
		meta.Put(revisionKey, []byte(v.revision)),
		meta.Put(idKey, []byte(v.id)),
		meta.Put(s.checksumKey(), []byte(formatChecksum(tx, sum))),
	)
}

// version names a store and one state of it.
type version struct {
	id, revision string
	txid         int
}

func versionOf(tx *bolt.Tx) version {
	return version{id: metaValue(tx, idKey), revision: metaValue(tx, revisionKey), txid: tx.ID()}
}

func metaValue(tx *bolt.Tx, key []byte) string {
	if meta := tx.Bucket(metaBucket); meta != nil {
		return string(meta.Get(key))
	}
	return ""
}

// Watch tells of the writes of other processes, and of a backup that was put in the file's place.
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
	err := s.viewUnlessLost(scope{}, func(tx *bolt.Tx) { revision = metaValue(tx, revisionKey) })
	return revision != s.seen, err
}
