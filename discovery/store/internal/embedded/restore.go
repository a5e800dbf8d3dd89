package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
)

// restoreDelay is how long a lost file is left alone, since someone may be putting a backup in its place.
const restoreDelay = 3 * time.Second

var errLost = errors.New("the file was removed or emptied; it will be written again from the routes in memory")

// isBlank is true of a database that no store has written to.
func isBlank(tx *bolt.Tx) bool { return tx.Bucket(metaBucket) == nil }

// viewUnlessBlank calls read, unless the file is missing, empty or a database without content.
func (s *Store) viewUnlessBlank(scope scope, read func(*bolt.Tx)) (blank bool, err error) {
	if s.absent() {
		return true, nil
	}
	err = s.view(scope, func(tx *bolt.Tx) error {
		blank = isBlank(tx)
		if !blank {
			s.lostSince = time.Time{}
			read(tx)
		}
		return nil
	})
	return blank, s.named(err)
}

// viewUnlessLost takes a blank file for a new store, unless the store had documents. Then it fails
// for restoreDelay, and after that writes the file again.
func (s *Store) viewUnlessLost(scope scope, read func(*bolt.Tx)) error {
	blank, err := s.viewUnlessBlank(scope, read)
	if err != nil || !blank || len(s.documents) == 0 {
		return err
	}
	if s.lostSince.IsZero() {
		s.lostSince = time.Now()
	}
	if time.Since(s.lostSince) < restoreDelay {
		return s.named(errLost)
	}
	if err := s.restore(); err != nil {
		return err
	}
	return s.viewUnlessLost(scope, read)
}

// Restore writes a file that was removed or emptied again, without delay. It fails unless another
// process would then find the documents.
func (s *Store) Restore() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	blank, err := s.viewUnlessBlank(scope{}, func(*bolt.Tx) {})
	if err != nil || !blank || len(s.documents) == 0 {
		return err
	}
	return s.restore()
}

var errRestoredElsewhere = errors.New("another process has written the file")

func (s *Store) restore() error {
	if err := s.create(); err != nil {
		return err
	}
	err := s.commit(slices.Sorted(maps.Keys(s.documents)), func(tx *bolt.Tx) (map[string]string, error) {
		if !isBlank(tx) {
			return nil, errRestoredElsewhere
		}
		return maps.Clone(s.documents), nil
	})
	switch {
	case err == nil:
		slog.Warn("the store's file was removed or emptied, and has been written again from memory", "store", s.path, "routes", len(s.documents))
	case !errors.Is(err, errRestoredElsewhere):
		return err
	}
	s.lostSince = time.Time{}
	return nil
}

// checkNotReplaced refuses another store's file that lacks documents of this one. A backup of this
// store has its id. One that is older than ids must share a document's id with it.
func (s *Store) checkNotReplaced(tx *bolt.Tx) error {
	id := metaValue(tx, idKey)
	if isBlank(tx) || (id != "" && id == s.id) {
		return nil
	}
	// Another process has given the store its id or, being older than ids, has made the next write.
	if s.id == "" && tx.ID() > s.txid && (id != "" || tx.ID() == s.txid+1) {
		return nil
	}
	ids := slices.Collect(maps.Keys(s.documents))
	shared := len(s.read(tx, ids))
	if shared == len(ids) || (id == "" && shared > 0) {
		return nil
	}
	return fmt.Errorf("the file was replaced by another store, which lacks %d of the routes; "+
		"remove it to keep the routes, or restart to use it", len(ids)-shared)
}
