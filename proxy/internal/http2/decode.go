package http2

import (
	"io"

	"github.com/valyala/bytebufferpool"

	"sluice/chain"
)

var scratchBuffers bytebufferpool.Pool

// blockDecoder puts a connection's header blocks together.
type blockDecoder struct {
	table  dynamicTable
	limits *Options     // For the fragments. Without it, only their size is limited.
	block  *HeaderBlock // It is nil between blocks.
	stream uint32

	fragments []byte // Those of a block that comes in several frames.
	frames    int
}

func (d *blockDecoder) init(limits *Options) {
	d.limits = limits
	d.table.setLimit(maxTableSize)
}

func (d *blockDecoder) open() bool { return d.block != nil }

func (d *blockDecoder) begin(stream uint32, endsStream bool) {
	d.block = headerBlocks.Get().(*HeaderBlock)
	d.block.ContentLength = chain.UnknownLength
	d.block.EndsStream = endsStream
	d.stream = stream
	d.frames = 0
}

// add returns the block once it is whole.
func (d *blockDecoder) add(fragment []byte, last bool) (*HeaderBlock, error) {
	d.frames++
	if d.frames > MaxBlockFrames || len(d.fragments)+len(fragment) > MaxHeaderList {
		return nil, errLargeBlock
	}
	if !last || d.fragments != nil {
		if d.limits != nil && !d.limits.Share.takeFragment(len(fragment), d.limits.Budget) {
			return nil, errNoRoomForBlock
		}
		d.fragments = append(d.fragments, fragment...)
		fragment = d.fragments
	}
	if !last {
		return nil, nil
	}
	d.releaseFragments()
	if err := d.decode(fragment); err != nil {
		return nil, err
	}
	block := d.block
	d.block = nil
	return block, nil
}

func (d *blockDecoder) releaseFragments() {
	if d.fragments != nil && d.limits != nil {
		d.limits.Share.fragments.Add(-int64(len(d.fragments)))
	}
	d.fragments = nil
}

func (d *blockDecoder) decode(encoded []byte) error {
	scratch := scratchBuffers.Get()
	defer scratchBuffers.Put(scratch)
	fields := fieldReader{table: &d.table, rest: encoded, scratch: scratch.B}
	for size := 0; ; {
		name, value, err := fields.next()
		if err == io.EOF { //nolint:errorlint // It is never wrapped.
			scratch.B = fields.scratch
			return nil
		}
		size += len(name) + len(value) + fieldOverhead
		switch {
		case err != nil:
			return err
		case size > MaxHeaderList:
			return errLargeBlock
		}
		d.block.add(name, value)
	}
}
