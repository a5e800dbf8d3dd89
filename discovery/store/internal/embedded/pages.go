package embedded

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"math"
	"slices"
)

// bbolt trusts its file. A page that points to itself, or a wrong length, makes it recurse or
// allocate until the process dies, and its own Tx.Check does the same. So the pages that a
// transaction will read are verified first, with plain reads.

// The layout of bbolt's file, version 2, in the machine's byte order.
const (
	pageHeaderSize   = 16 // id (8), flags (2), count (2), overflow pages (4)
	elementSize      = 16
	bucketHeaderSize = 16 // root page (8), sequence (8)
	metaSize         = 64

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketEntry  = 0x01

	firstDataPage = 2
	noFreelist    = math.MaxUint64
	longFreelist  = math.MaxUint16 // the real count is the first entry

	// maxDepth is far more levels than a tree of any size has.
	maxDepth = 64
)

var native = binary.NativeEndian

// scope is the part of the file that a transaction depends on.
type scope struct {
	// whole asks for every page. Otherwise only the way to the keys in the bucket is verified.
	whole  bool
	bucket []byte
	keys   []string // sorted
	// freelist is read by writes alone.
	freelist bool
}

// metaPage is the header of one version of the file.
type metaPage struct {
	root, freelist, pages, txid uint64
}

// verifier walks the pages of one file.
type verifier struct {
	file     io.ReaderAt
	pageSize uint64
	pages    uint64 // no page at or past this number is in use
	scope    scope
	seen     map[uint64]bool
}

// verifyPages returns how many of the two meta pages are valid. With one, bbolt uses that one, which
// may be the version before the last write.
func verifyPages(file io.ReaderAt, fileSize int64, pageSize int, scope scope) (validMetas int, err error) {
	var current metaPage
	for id := range 2 {
		meta, valid := readMeta(file, int64(id*pageSize))
		if !valid {
			continue
		}
		if validMetas == 0 || meta.txid > current.txid {
			current = meta
		}
		validMetas++
	}
	if validMetas == 0 || pageSize < pageHeaderSize+metaSize {
		return 0, damaged("it has no valid header")
	}
	v := verifier{file: file, pageSize: uint64(pageSize), scope: scope, seen: map[uint64]bool{}}
	v.pages = min(current.pages, uint64(fileSize)/v.pageSize)
	if err := v.tree(current.root, selection{all: true}, 0); err != nil {
		return 0, err
	}
	if scope.freelist && current.freelist != noFreelist {
		return validMetas, v.freelist(current)
	}
	return validMetas, nil
}

func readMeta(file io.ReaderAt, offset int64) (_ metaPage, valid bool) {
	data := make([]byte, metaSize)
	if _, err := file.ReadAt(data, offset+pageHeaderSize); err != nil {
		return metaPage{}, false
	}
	sum := fnv.New64a()
	_, _ = sum.Write(data[:56])
	meta := metaPage{root: native.Uint64(data[16:]), freelist: native.Uint64(data[32:]), pages: native.Uint64(data[40:]), txid: native.Uint64(data[48:])}
	return meta, sum.Sum64() == native.Uint64(data[56:])
}

// page is a page with its overflow, or the page of a small bucket that lies inside a value.
type page []byte

func (p page) flags() uint16 { return native.Uint16(p[8:]) }
func (p page) count() int    { return int(native.Uint16(p[10:])) }

// read returns a page that no other part of the file has claimed.
func (v *verifier) read(id uint64) (page, error) {
	if id < firstDataPage || id >= v.pages {
		return nil, damaged("page %d is missing; the file may have been truncated", id)
	}
	p := make(page, v.pageSize)
	if _, err := v.file.ReadAt(p, int64(id*v.pageSize)); err != nil {
		return nil, fmt.Errorf("cannot read page %d: %w", id, err)
	}
	overflow := uint64(native.Uint32(p[12:]))
	if native.Uint64(p) != id || overflow >= v.pages-id {
		return nil, damaged("page %d has a bad header", id)
	}
	for part := id; part <= id+overflow; part++ {
		if v.seen[part] {
			return nil, damaged("page %d is used twice, or is part of a loop", part)
		}
		v.seen[part] = true
	}
	if overflow == 0 {
		return p, nil
	}
	p = make(page, (overflow+1)*v.pageSize)
	if _, err := v.file.ReadAt(p, int64(id*v.pageSize)); err != nil {
		return nil, fmt.Errorf("cannot read page %d: %w", id, err)
	}
	return p, nil
}

// element is an entry of a branch or a leaf.
type element struct {
	key, value []byte
	child      uint64
	isBucket   bool
}

// elements is false unless they lie within the page, in the order of their keys.
func (p page) elements() ([]element, bool) {
	if pageHeaderSize+p.count()*elementSize > len(p) {
		return nil, false
	}
	elements := make([]element, p.count())
	for i := range elements {
		e, rest := &elements[i], p[pageHeaderSize+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(rest[4*n:])) }
		var start, keySize, valueSize uint64
		if p.flags() == branchPage {
			start, keySize = field(0), field(1)
			e.child = native.Uint64(rest[8:])
		} else {
			e.isBucket = field(0)&bucketEntry != 0
			start, keySize = field(1), field(2)
			valueSize = field(3)
		}
		if keySize == 0 || start+keySize+valueSize > uint64(len(rest)) {
			return nil, false
		}
		e.key, e.value = rest[start:][:keySize], rest[start+keySize:][:valueSize]
		if i > 0 && bytes.Compare(elements[i-1].key, e.key) >= 0 {
			return nil, false
		}
	}
	return elements, true
}

// selection is the keys of a subtree whose pages are to be verified.
type selection struct {
	all  bool
	keys []string // sorted
}

func (v *verifier) tree(id uint64, wanted selection, depth int) error {
	p, err := v.read(id)
	if err != nil {
		return err
	}
	elements, valid := p.elements()
	switch {
	case depth > maxDepth:
		return damaged("page %d is nested too deeply", id)
	case valid && p.flags() == leafPage:
		return v.leaf(id, elements, depth)
	case valid && p.flags() == branchPage && len(elements) > 0:
		return v.branch(elements, wanted, depth)
	}
	return damaged("page %d has bad entries", id)
}

// branch follows the children that have a wanted key, and their neighbours, which a delete may merge with them.
func (v *verifier) branch(children []element, wanted selection, depth int) error {
	shares, rest := make([][]string, len(children)), wanted.keys
	for i := range children {
		end := len(rest)
		if i+1 < len(children) {
			end, _ = slices.BinarySearch(rest, string(children[i+1].key))
		}
		shares[i], rest = rest[:end], rest[end:]
	}
	hasKeys := func(keys []string) bool { return len(keys) > 0 }
	for i, child := range children {
		near := shares[max(i-1, 0):min(i+2, len(shares))]
		if !wanted.all && !slices.ContainsFunc(near, hasKeys) {
			continue
		}
		if err := v.tree(child.child, selection{wanted.all, shares[i]}, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// leaf follows the buckets among its entries.
func (v *verifier) leaf(id uint64, entries []element, depth int) error {
	for _, entry := range entries {
		if !entry.isBucket {
			continue
		}
		if err := v.bucket(id, entry, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (v *verifier) bucket(id uint64, entry element, depth int) error {
	if len(entry.value) < bucketHeaderSize {
		return damaged("page %d has a bad bucket", id)
	}
	if root := native.Uint64(entry.value); root != 0 {
		wanted := selection{all: v.scope.whole || bytes.Equal(entry.key, metaBucket)}
		if bytes.Equal(entry.key, v.scope.bucket) {
			wanted.keys = v.scope.keys
		}
		return v.tree(root, wanted, depth)
	}
	inline := page(entry.value[bucketHeaderSize:])
	if len(inline) < pageHeaderSize || inline.flags() != leafPage {
		return damaged("page %d has a bad bucket", id)
	}
	entries, valid := inline.elements()
	if !valid || slices.ContainsFunc(entries, func(e element) bool { return e.isBucket }) {
		return damaged("page %d has a bad bucket", id)
	}
	return nil
}

// freelist makes sure that a write takes no page that holds data.
func (v *verifier) freelist(meta metaPage) error {
	p, err := v.read(meta.freelist)
	if err != nil {
		return err
	}
	ids, count := p[pageHeaderSize:], uint64(p.count())
	if count == longFreelist {
		ids, count = ids[8:], native.Uint64(ids)
	}
	if p.flags() != freelistPage || count > uint64(len(ids)/8) {
		return damaged("page %d is not a list of free pages", meta.freelist)
	}
	previous := uint64(firstDataPage - 1)
	for i := range count {
		id := native.Uint64(ids[8*i:])
		if id <= previous || id >= meta.pages || v.seen[id] {
			return damaged("page %d is wrongly listed as free", id)
		}
		previous = id
	}
	return nil
}
