package gateway

import (
	"log/slog"
	"sync/atomic"
	"time"
)

const linesPerSecond = 10

// throttledLog keeps an outage from flooding the log, and a stuck log from stalling requests.
type throttledLog struct {
	log                             *slog.Logger
	second, lines, writing, dropped atomic.Int64
}

func (t *throttledLog) warn(message string, args ...any) {
	if now := time.Now().Unix(); t.second.Swap(now) != now {
		t.lines.Store(0)
	}
	if t.lines.Add(1) > linesPerSecond || t.writing.Load() >= linesPerSecond {
		t.dropped.Add(1)
		return
	}
	if dropped := t.dropped.Swap(0); dropped > 0 {
		args = append(args, "lines_left_out", dropped)
	}
	t.writing.Add(1)
	go func() {
		defer t.writing.Add(-1)
		t.log.Warn(message, args...)
	}()
}
