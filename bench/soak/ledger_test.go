//go:build linux

package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

func TestOnlyAFaultOfItsTimeExcusesALoss(t *testing.T) {
	at := func(millis int) time.Time { return time.UnixMilli(int64(millis) + 1) }
	l := ledger{faults: []fault{{kill, "a", at(100), at(110)}, {reload, "", at(500), at(600)}, {upgrade, "", at(1000), at(2000)}}}
	post, get := &kind{}, &kind{promised: true}
	for name, c := range map[string]struct {
		outcome
		from, to int
		want     string
	}{
		"under the kill":           {outcome{kind: post}, 90, 120, excusedByKill},
		"cut by its instance":      {outcome{kind: post, instance: "a"}, 90, 120, excusedByKill},
		"cut by another":           {outcome{kind: post, instance: "b"}, 90, 120, brokenPromise},
		"before the kill":          {outcome{kind: post}, 80, 99, brokenPromise},
		"once it was dead":         {outcome{kind: post}, 111, 120, brokenPromise},
		"a small GET":              {outcome{kind: get}, 90, 120, brokenPromise},
		"a wrong body":             {outcome{kind: post, err: errWrong}, 90, 120, wrongBody},
		"in a reload":              {outcome{kind: post}, 510, 900, brokenPromise},
		"busy in an upgrade":       {outcome{kind: post, reused: true}, 1300, 1400, brokenPromise},
		"idle in an upgrade":       {outcome{kind: post, reused: true}, 1100, 1400, excusedByIdle},
		"new in an upgrade":        {outcome{kind: post}, 1100, 1400, brokenPromise},
		"cut late in an upgrade":   {outcome{kind: post, reused: true, answered: true}, 1100, 1400, brokenPromise},
		"idle as an upgrade began": {outcome{kind: post, reused: true}, 700, 1100, brokenPromise},
	} {
		o := c.outcome
		o.from, o.quietSince, o.to, o.err = at(c.from), at(c.from), at(c.to), errors.Join(o.err, io.ErrUnexpectedEOF)
		if got := l.cause(o); got != c.want {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestOnlyTheWholeRightBodyPasses(t *testing.T) {
	const size = 100_000
	broken := iotest.ErrReader(io.ErrUnexpectedEOF)
	for name, c := range map[string]struct {
		body io.Reader
		want error
	}{
		"whole":             {iotest.HalfReader(content(1, size)), nil},
		"cut":               {io.MultiReader(content(1, size/2), broken), io.ErrUnexpectedEOF},
		"cut, looks whole":  {content(1, size-1), errWrong},
		"too long":          {content(1, size+1), errWrong},
		"another's":         {content(2, size), errWrong},
		"spoiled, then cut": {io.MultiReader(content(1, size/2), content(1, 8), broken), errWrong},
	} {
		if err := verify(c.body, 1, size); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTheJournalShowsRepeatsAndWrongUploads(t *testing.T) {
	path := filepath.Join(t.TempDir(), "journal")
	for text, good := range map[string]bool{"1\n2\n": true, "1\n2\n1\n": false, "1\nwrong: other bytes\n": false} {
		if err := errors.Join(os.WriteFile(path, []byte(text), 0o600), checkJournal(path)); (err == nil) != good {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAKillDoesNotExcuseAFailedConnect(t *testing.T) {
	unsent := readUnsent(strings.NewReader(`{"target":"/shop/1/0","status":502,"cause":"read: connection reset by peer"}
{"target":"/shop/2/0","status":502,"cause":"dial tcp 127.0.0.1:1: connect: connection refused"}`))
	for id, good := range map[uint64]bool{1: true, 2: false} {
		if err := (&ledger{killed: []uint64{id}}).checkUnsent(unsent); (err == nil) != good {
			t.Errorf("request %d: %v", id, err)
		}
	}
}
