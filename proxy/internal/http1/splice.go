package http1

import (
	"io"

	"sluice/chain"
	"sluice/proxy/internal/netio"
)

// MinSpliced is the rest of a body below which copying is as cheap as a pipe.
const MinSpliced = 32 << 10

// SpliceSource is a body whose rest can be taken straight from its socket.
type SpliceSource interface {
	// Unbuffered is the size of that rest. It is 0 if some is buffered, the length is unknown, or TLS is in the way.
	Unbuffered() int64
	FillPipe(netio.Pipe) (int, error)
}

// SpliceSink is a writer that can take a body from a pipe.
type SpliceSink interface {
	// NewPipe returns nil if TLS is in the way, or there is no pipe to be had.
	NewPipe() netio.Pipe
	DrainPipe(pipe netio.Pipe, size int) error
}

// splice moves the rest of a body from socket to socket, if nothing needs to look at it.
func splice(w io.Writer, m *chain.Message, framing Framing) (spliced bool, readErr, writeErr error) {
	sink, isSink := w.(SpliceSink)
	source, isSource := m.Stream.(SpliceSource) // A filter's own stream is none.
	if !isSink || !isSource || framing.Chunked {
		return false, nil, nil
	}
	rest := source.Unbuffered()
	if rest < MinSpliced || m.Length != int64(len(m.Body))+rest {
		return false, nil, nil
	}
	pipe := sink.NewPipe()
	if pipe == nil {
		return false, nil, nil
	}
	defer pipe.Release()
	for rest > 0 && readErr == nil && writeErr == nil {
		var n int
		n, readErr = source.FillPipe(pipe)
		writeErr = sink.DrainPipe(pipe, n)
		rest -= int64(n)
	}
	return true, readErr, writeErr
}
