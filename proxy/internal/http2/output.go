package http2

import (
	"encoding/binary"

	"github.com/valyala/bytebufferpool"
)

const (
	// DATA waits while smallOutput bytes are unwritten, or largeOutput if the budget has had room for that.
	smallOutput, largeOutput = 12 << 10, 64 << 10
	// largeOutputCost covers the output that is being written, its TLS records, and the next.
	largeOutputCost = 256 << 10
	// Headers wait at headersOutput. So bodies never hold them up.
	headersOutput = 128 << 10
	// controlPerStream covers the window updates and the reset that a stream can cause before its peer reads any of them.
	controlPerStream = 256
)

var smallOutputs, largeOutputs bytebufferpool.Pool

func (c *Conn) outputPool() *bytebufferpool.Pool {
	if c.hasLargeOutput {
		return &largeOutputs
	}
	return &smallOutputs
}

// enlargeOutput comes before that much is added. A large output lasts until all is written.
func (c *Conn) enlargeOutput(size int) {
	if c.hasLargeOutput || c.outputSize()+size < smallOutput {
		return
	}
	outputs, budget := &c.options.Share.outputs, c.options.Budget
	if !outputs.take(largeOutputCost, budget) {
		return
	}
	if !reserveSpare(largeOutputCost, budget) {
		outputs.Add(-largeOutputCost)
		return
	}
	c.hasLargeOutput = true
	if small := c.out; small != nil {
		c.out = largeOutputs.Get()
		c.out.Set(small.B)
		smallOutputs.Put(small)
	}
}

func (c *Conn) releaseLargeOutput() {
	if c.hasLargeOutput {
		c.hasLargeOutput = false
		c.options.Share.outputs.Add(-largeOutputCost)
		c.options.Budget.Release(largeOutputCost)
	}
}

func (c *Conn) outputSize() int {
	if c.out == nil {
		return 0
	}
	return c.out.Len()
}

// output returns the buffer that all streams append their frames to. It is written in one piece,
// once the other goroutines of the shard's round have had their turn.
func (c *Conn) output() *bytebufferpool.ByteBuffer {
	if c.out == nil {
		c.out = c.outputPool().Get()
	}
	if !c.flushing {
		c.flushing = true
		c.socket.GoAfterRound(c.flush)
	}
	return c.out
}

func (c *Conn) sendFrame(kind frameType, flags uint8, stream uint32, payload []byte) {
	out := c.output()
	out.B = appendFrameHeader(out.B, kind, flags, stream, len(payload))
	out.B = append(out.B, payload...)
	if kind != frameData && kind != frameHeaders && kind != frameContinuation {
		c.controlBytes += frameHeaderSize + len(payload)
	}
}

// controlFits bounds the answers to a peer's frames, which cannot wait as messages do.
func (c *Conn) controlFits() bool {
	answers := c.controlBytes - len(c.streams)*controlPerStream
	if answers < smallOutput {
		return true
	}
	c.enlargeOutput(0)
	return c.hasLargeOutput && answers < largeOutput
}

func (c *Conn) sendUint32(kind frameType, stream, value uint32) {
	var payload [4]byte
	binary.BigEndian.PutUint32(payload[:], value)
	c.sendFrame(kind, 0, stream, payload[:])
}

func (c *Conn) writeOutput() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.out != nil {
		out, pool := c.out, c.outputPool()
		c.out = nil
		c.controlBytes = 0
		c.wakeSenders(out.Len())
		if !c.writeFailed {
			c.write(out.B)
		}
		pool.Put(out)
	}
	c.flushing = false
	c.releaseLargeOutput()
	c.noteIfIdle()
}

// write unlocks the connection meanwhile.
func (c *Conn) write(frames []byte) {
	c.mu.Unlock()
	_, err := c.socket.Write(frames)
	c.mu.Lock()
	if err != nil {
		c.writeFailed = true
		c.fail(err)
	}
}

// wakeSenders follows the taking of that much output.
func (c *Conn) wakeSenders(taken int) {
	c.wakeNextSender()
	if taken < headersOutput {
		return
	}
	for _, streams := range [...][]*Stream{c.streams, c.unsent} {
		for _, s := range streams {
			if s.awaitsRoom {
				s.writable.signal()
			}
		}
	}
}

func (c *Conn) mayAddData() bool {
	size := c.outputSize()
	return c.sendWindow > 0 && (size < smallOutput || (c.hasLargeOutput && size < largeOutput))
}

func (c *Conn) wakeNextSender() {
	if len(c.sendQueue) > 0 && c.mayAddData() {
		c.sendQueue[0].writable.signal()
	}
}
