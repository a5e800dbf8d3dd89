package accesslog

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/pipeline"
)

var quiet = slog.New(slog.DiscardHandler)

// disk is a file whose writes the test decides on.
type disk func([]byte) (int, error)

func (d disk) Write(p []byte) (int, error) { return d(p) }
func (disk) Close() error                  { return nil }

func logTo(d disk, format string, withQuery bool) *Log {
	l := new(Log)
	l.current.Store(&output{conf.AccessLog{Format: format, Query: withQuery}, newSink(d, "", &l.counts, quiet)})
	return l
}

func serve(l *Log, r *pipeline.Record) {
	fill(r)
	l.Began(r)
	l.Ended(r)
}

func TestALineIsWrittenWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := logTo(new(bytes.Buffer).Write, "json", false)
		defer l.Close()
		serve(l, newRecord())
		time.Sleep(time.Second)
		if l.counts.written.Load() != 1 {
			t.Error("it is still buffered")
		}
	})
}

func TestAStuckDiskDropsAndCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 50_000
		freed, onDisk := make(chan struct{}), 0
		l := logTo(func(p []byte) (int, error) {
			<-freed
			onDisk += bytes.Count(p, []byte("\n"))
			return len(p), nil
		}, "json", false)
		r, start := newRecord(), time.Now()
		for range lines {
			serve(l, r)
		}
		if time.Since(start) != 0 || l.counts.dropped.Load() == 0 {
			t.Errorf("requests waited %v, and %d lines were dropped", time.Since(start), l.counts.dropped.Load())
		}
		if l.Close(); time.Since(start) != diskPatience {
			t.Errorf("the exit took %v", time.Since(start))
		}
		close(freed)
		synctest.Wait()
		if written := l.counts.written.Load(); written != uint64(onDisk) || written+l.counts.dropped.Load() != lines {
			t.Errorf("%d on the disk, %d written, %d dropped", onDisk, written, l.counts.dropped.Load())
		}
	})
}

func TestAFullDiskSpoilsOneLineOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var file bytes.Buffer
		l := logTo(func(p []byte) (int, error) {
			if file.Len() == 0 {
				n, _ := file.Write(p[:len(p)-10])
				return n, errors.New("no space left")
			}
			return file.Write(p)
		}, "json", false)
		serve(l, newRecord())
		serve(l, newRecord())
		time.Sleep(time.Second)
		serve(l, newRecord())
		l.Close()
		if lines := strings.Split(file.String(), "\n"); len(lines) != 4 || !strings.HasPrefix(lines[2], `{"time"`) || l.counts.written.Load() != 2 || l.counts.dropped.Load() != 1 {
			t.Errorf("%d written, %d dropped:\n%s", l.counts.written.Load(), l.counts.dropped.Load(), &file)
		}
	})
}

func TestNoLineIsLostToReloads(t *testing.T) {
	const clients, each = 4, 2000
	folder, l := t.TempDir(), new(Log)
	configure := func(name string) error {
		return l.Configure(conf.AccessLog{Path: filepath.Join(folder, name), Format: "json"}, quiet)
	}
	if err := configure("a"); err != nil {
		t.Fatal(err)
	}
	var load sync.WaitGroup
	for shard := range clients {
		load.Go(func() {
			r := newRecord()
			for r.Shard = shard / 2; r.BytesIn < 3+each; r.BytesIn++ {
				serve(l, r)
			}
		})
	}
	for _, name := range []string{"a", "b", "b", "missing/c", "a", "b"} {
		if err := configure(name); (err != nil) != (name == "missing/c") {
			t.Errorf("%s: %v", name, err)
		}
	}
	load.Wait()
	l.Close()
	a, _ := os.ReadFile(filepath.Join(folder, "a"))
	b, _ := os.ReadFile(filepath.Join(folder, "b"))
	if got := bytes.Count(append(a, b...), []byte(`"ended_by":"upstream"}`+"\n")); got != clients*each {
		t.Errorf("%d lines", got)
	}
}

func discard(p []byte) (int, error) { return len(p), nil }

// BenchmarkLine includes making the request's id, and filling the exchange for each request.
func BenchmarkLine(b *testing.B) {
	for _, format := range []string{"json", "combined"} {
		b.Run(format, func(b *testing.B) {
			l, r := logTo(discard, format, true), newRecord()
			defer l.Close()
			b.ReportAllocs()
			for b.Loop() {
				serve(l, r)
			}
		})
	}
}
