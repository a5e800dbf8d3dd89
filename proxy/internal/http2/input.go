package http2

import (
	"errors"
	"os"
	"strings"
	"sync"
	"time"
)

const (
	// inputSize has room for a whole frame and a TLS record.
	inputSize = 36 << 10
	// While the budget has no room for a stream's data, the connection is not read. That lasts for up to
	// budgetWait, in which an owner that keeps up has made room.
	budgetWait, budgetPoll = 500 * time.Millisecond, time.Millisecond
	// The wait holds up all streams. So for afterDrop from one that was in vain, it is shortBudgetWait.
	afterDrop, shortBudgetWait = 10 * time.Second, 5 * time.Millisecond
)

var inputBuffers = sync.Pool{New: func() any { return new([inputSize]byte) }}

// errAwaitBudget leaves a frame for another try.
var errAwaitBudget = errors.New("there is no room for the frame yet")

// input is the bytes that are read and not yet handled.
type input struct {
	buffer     *[inputSize]byte
	start, end int
	early      []byte
	prefaceDue bool
	frames     uint64    // It counts whole frames, and a header block as one.
	readAt     time.Time // It is zero until it is asked for.
}

// arrivalTime reads the clock once for all the requests of one read.
func (in *input) arrivalTime() time.Time {
	if in.readAt.IsZero() {
		in.readAt = time.Now()
	}
	return in.readAt
}

func (in *input) buffered() []byte { return in.buffer[in.start:in.end] }

func (in *input) fill(socket Socket) error {
	if in.buffer == nil {
		in.buffer = inputBuffers.Get().(*[inputSize]byte)
	}
	in.end = copy(in.buffer[:], in.buffered())
	in.start = 0
	in.readAt = time.Time{}
	if len(in.early) > 0 {
		n := copy(in.buffer[in.end:], in.early)
		in.early = in.early[n:]
		in.end += n
		return nil
	}
	n, err := socket.Read(in.buffer[in.end:])
	in.end += n
	if n > 0 {
		return nil
	}
	return err
}

func (in *input) release() {
	if in.buffer != nil {
		inputBuffers.Put(in.buffer)
	}
	in.buffer = nil
	in.start, in.end = 0, 0
}

// Receive reads from the socket once, and handles the frames that are whole. It is quiet if the read
// timed out. After an error, Close must follow.
func (c *Conn) Receive() (quiet bool, err error) {
	readErr := c.in.fill(c.socket)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.err != nil:
		return false, c.err
	case errors.Is(readErr, os.ErrDeadlineExceeded):
		return true, nil
	case readErr != nil:
		return false, readErr
	}
	c.socket.ExtendRound() // The frames wake other goroutines.
	err = c.handleInput()
	// Outside a batch, each stream's frames would take a write of their own.
	c.socket.SetBatching(len(c.streams) > 1)
	return false, err
}

func (c *Conn) handleInput() error {
	if c.in.prefaceDue {
		if err := c.in.skipPreface(); err != nil || c.in.prefaceDue {
			return err
		}
	}
	for c.err == nil {
		f, size, err := parseFrame(c.in.buffered())
		if size == 0 {
			return err
		}
		if err := c.handleWithinBudget(&f); err != nil {
			return err
		}
		c.in.start += size
		if !c.decoder.open() {
			c.in.frames++
		}
		if !c.controlFits() {
			return errUnread
		}
	}
	return c.err
}

func (in *input) skipPreface() error {
	start := in.buffered()
	start = start[:min(len(start), len(Preface))]
	if !strings.HasPrefix(Preface, string(start)) {
		return protocolError("the connection does not start with the HTTP/2 preface")
	}
	if len(start) == len(Preface) {
		in.start += len(Preface)
		in.prefaceDue = false
	}
	return nil
}

func (c *Conn) handleWithinBudget(f *frame) error {
	err := c.handle(f, true)
	if err != errAwaitBudget { //nolint:errorlint // It is never wrapped, and this runs for every frame.
		return err
	}
	wait := budgetWait
	if time.Since(c.droppedAt) < afterDrop {
		wait = shortBudgetWait
	}
	start := time.Now()
	for deadline := start.Add(wait); errors.Is(err, errAwaitBudget); {
		c.mu.Unlock()
		time.Sleep(budgetPoll)
		c.mu.Lock()
		err = c.handle(f, time.Now().Before(deadline))
	}
	if c.isClient() {
		c.countWait(start)
	}
	return err
}

// countWait ends the long waits of a connection that many callers share, once they add up to one.
func (c *Conn) countWait(start time.Time) {
	if start.Sub(c.waitsBegan) >= afterDrop {
		c.waitsBegan = start
		c.waitedFor = 0
	}
	c.waitedFor += time.Since(start)
	if c.waitedFor >= budgetWait {
		c.droppedAt = time.Now()
	}
}

// Incomplete reports whether a frame or a header block has arrived in part. The number tells one such from the next.
func (c *Conn) Incomplete() (number uint64, incomplete bool) {
	return c.in.frames, c.in.start < c.in.end || c.decoder.open()
}

// ReleaseInput gives up the read buffer until the next Receive. Nothing may be Incomplete.
func (c *Conn) ReleaseInput() { c.in.release() }
