// Package logthrottle keeps an outage from flooding the log, and a stuck log from stalling requests.
package logthrottle

import (
	"log/slog"
	"sync/atomic"
	"time"
)

const linesPerSecond = 10

// Logger writes a few lines a second, and counts the rest.
type Logger struct {
	log                             *slog.Logger
	second, lines, writing, dropped atomic.Int64
}

// New returns a Logger that writes to log.
func New(log *slog.Logger) *Logger { return &Logger{log: log} }

// Warn never waits.
func (l *Logger) Warn(message string, args ...any) {
	if now := time.Now().Unix(); l.second.Swap(now) != now {
		l.lines.Store(0)
	}
	if l.lines.Add(1) > linesPerSecond || l.writing.Load() >= linesPerSecond {
		l.dropped.Add(1)
		return
	}
	if dropped := l.dropped.Swap(0); dropped > 0 {
		args = append(args, "lines_left_out", dropped)
	}
	l.writing.Add(1)
	go func() {
		defer l.writing.Add(-1)
		l.log.Warn(message, args...)
	}()
}
