package http2

import (
	"encoding/binary"

	"github.com/valyala/bytebufferpool"
)

const (
	// DATA waits while dataOutput bytes are unwritten, and headers at headersOutput. So bodies never hold up headers.
	dataOutput, headersOutput = 64 << 10, 128 << 10
	// maxOutput is reached only by answers to a peer's frames, which cannot wait.
	maxOutput = 512 << 10
)

var outputBuffers bytebufferpool.Pool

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
		c.out = outputBuffers.Get()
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
		out := c.out
		c.out = nil
		c.wakeSenders(out.Len())
		if !c.writeFailed {
			c.write(out.B)
		}
		outputBuffers.Put(out)
	}
	c.flushing = false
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

func (c *Conn) mayAddData() bool { return c.sendWindow > 0 && c.outputSize() < dataOutput }

func (c *Conn) wakeNextSender() {
	if len(c.sendQueue) > 0 && c.mayAddData() {
		c.sendQueue[0].writable.signal()
	}
}
