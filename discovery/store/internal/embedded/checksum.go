package embedded

import (
	"fmt"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
)

// bbolt has no checksums for data, so a changed byte could rename a route or its guard unnoticed.
// A bucket's checksum is the sum of its documents', which a write updates without reading the rest.
// It is stored with the id of its transaction, and so lapses when a program that does not know of
// it writes to the file.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksumOf(id, document []byte) uint32 {
	return crc32.Update(crc32.Checksum(id, castagnoli), castagnoli, document)
}

func (s *Store) checksumKey() []byte { return append([]byte("checksum of "), s.bucket...) }

// storedChecksum returns the bucket's checksum, if the transaction with this id wrote one.
func (s *Store) storedChecksum(tx *bolt.Tx, txid int) (sum uint32, found bool) {
	var writtenBy int
	_, err := fmt.Sscanf(metaValue(tx, s.checksumKey()), "%d %x", &writtenBy, &sum)
	return sum, err == nil && writtenBy == txid
}

func (s *Store) computeChecksum(tx *bolt.Tx) (sum uint32) {
	s.each(tx, func(id, document []byte) { sum += checksumOf(id, document) })
	return sum
}

func (s *Store) verifyChecksum(tx *bolt.Tx) error {
	if sum, found := s.storedChecksum(tx, tx.ID()); found && sum != s.computeChecksum(tx) {
		return damaged("its routes do not match their checksum")
	}
	return nil
}

// checksumBefore returns the checksum that a write starts from.
func (s *Store) checksumBefore(tx *bolt.Tx) uint32 {
	if sum, found := s.storedChecksum(tx, tx.ID()-1); found {
		return sum
	}
	return s.computeChecksum(tx)
}

func formatChecksum(tx *bolt.Tx, sum uint32) string { return fmt.Sprintf("%d %08x", tx.ID(), sum) }
