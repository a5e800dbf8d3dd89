package accesslog

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

const (
	bufferSize = 256 << 10
	// maxLine is above the sum of the limits on a line's fields.
	maxLine = 16 << 10
	// maxQueued is how many full buffers wait for the disk before lines are dropped.
	maxQueued  = 64
	flushEvery = 250 * time.Millisecond
	// diskPatience is the longest that a start, a reload or the exit waits for the disk.
	diskPatience = 2 * time.Second
)

// sink collects lines for one file.
type sink struct {
	shards [64]shard
	full   chan batch
	spare  chan []byte
	counts *counts
	log    *slog.Logger

	reopen        chan os.Signal
	stop, stopped chan struct{}

	// The rest belongs to the writing goroutine.
	path    string
	file    io.WriteCloser
	failing bool
	torn    bool // the file ends within a line
}

type batch struct {
	text  []byte
	lines uint64
}

type shard struct {
	mu sync.Mutex
	batch
	clock  clock
	closed bool
	_      [64]byte // keeps neighbours out of each other's cache line
}

func newSink(file io.WriteCloser, path string, counts *counts, log *slog.Logger) *sink {
	s := &sink{
		full: make(chan batch, maxQueued), spare: make(chan []byte, 8), counts: counts, log: log,
		reopen: make(chan os.Signal, 1), stop: make(chan struct{}), stopped: make(chan struct{}), path: path, file: file,
	}
	go s.run()
	return s
}

// lock returns a shard with room for a line, or nil if the sink is closed. It prefers a neighbour
// to waiting, which also spreads the load on systems whose connections all have shard 0.
func (s *sink) lock(number int) *shard {
	const neighbours = 4
	var sh *shard
	for i := 0; ; i++ {
		if sh = &s.shards[(number+i%neighbours)%len(s.shards)]; i == neighbours {
			sh.mu.Lock()
			break
		} else if sh.mu.TryLock() {
			break
		}
	}
	if sh.closed {
		sh.mu.Unlock()
		return nil
	}
	if sh.text == nil {
		select {
		case sh.text = <-s.spare:
		default:
			sh.text = make([]byte, 0, bufferSize)
		}
	}
	return sh
}

// unlock ends the writing of one line.
func (s *sink) unlock(sh *shard) {
	if sh.lines++; len(sh.text) > bufferSize-maxLine {
		select {
		case s.full <- sh.batch:
			sh.batch = batch{}
		default:
			s.counts.dropped.Add(sh.lines)
			sh.batch = batch{text: sh.text[:0]}
		}
	}
	sh.mu.Unlock()
}

func (s *sink) run() {
	defer close(s.stopped)
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	for {
		select {
		case b := <-s.full:
			s.write(b)
		case <-ticker.C:
			s.flush(false)
		case <-s.reopen:
			s.flush(false)
			s.openAgain()
		case <-s.stop:
			s.flush(true)
			_ = s.file.Close()
			return
		}
	}
}

// flush writes all the lines there are, each shard's in their order.
func (s *sink) flush(last bool) {
	for i := range s.shards {
		sh := &s.shards[i]
		sh.mu.Lock()
		b, earlier := sh.batch, len(s.full)
		sh.batch, sh.closed = batch{}, last
		sh.mu.Unlock()
		for range earlier {
			s.write(<-s.full)
		}
		if b.text != nil {
			s.write(b)
		}
	}
}

func (s *sink) write(b batch) {
	if s.torn {
		_, err := io.WriteString(s.file, "\n")
		s.torn = err != nil
	}
	n, err := s.file.Write(b.text)
	whole := b.lines
	if err != nil {
		whole = uint64(bytes.Count(b.text[:n], []byte("\n")))
		if s.torn = s.torn || (n > 0 && b.text[n-1] != '\n'); !s.failing {
			s.log.Error("cannot write the access log; its lines are dropped and counted", "cause", err)
		}
	}
	s.failing = err != nil
	s.counts.written.Add(whole)
	s.counts.dropped.Add(b.lines - whole)
	select {
	case s.spare <- b.text[:0]:
	default:
	}
}

func (s *sink) reopenSoon() {
	select {
	case s.reopen <- syscall.SIGHUP:
	default:
	}
}

func (s *sink) openAgain() {
	file, err := open(s.path)
	if err != nil {
		s.log.Error("cannot reopen the access log; its lines go on to the old file", "cause", err)
		return
	}
	_ = s.file.Close()
	s.file = file
}

func (s *sink) close() {
	signal.Stop(s.reopen)
	close(s.stop)
	select {
	case <-s.stopped:
	case <-time.After(diskPatience):
	}
}

type standardOutput struct{ io.Writer }

func (standardOutput) Close() error { return nil }

func open(path string) (io.WriteCloser, error) {
	if path == "" {
		return standardOutput{os.Stdout}, nil
	}
	// Without O_NONBLOCK, opening a named pipe waits for its reader.
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
}

func openInTime(path string) (io.WriteCloser, error) {
	type result struct {
		file io.WriteCloser
		err  error
	}
	opened, late := make(chan result), make(chan struct{})
	go func() {
		file, err := open(path)
		select {
		case opened <- result{file, err}:
		case <-late:
			if err == nil {
				_ = file.Close()
			}
		}
	}()
	select {
	case r := <-opened:
		return r.file, r.err
	case <-time.After(diskPatience):
		close(late)
		return nil, errors.New("the disk does not answer")
	}
}
