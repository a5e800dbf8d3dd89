//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/websocket"
)

const (
	instanceCommand = "instance"
	instanceHeader  = "X-Instance"
)

// order is what a client asks of an instance. It travels in the path.
type order struct {
	id       uint64
	up, down int // the sizes of the bodies
	pieces   int // of the reply, if it is a stream
	chunked  bool
	delay    time.Duration // before the reply
}

const orderFormat = "/%d/%d/%d/%d/%t/%d"

func (o order) path() string {
	return fmt.Sprintf(orderFormat, o.id, o.up, o.down, o.pieces, o.chunked, o.delay)
}

// serveInstance is an upstream, in a process of its own. It notes in the journal what only it can
// see: each POST that arrives, and each upload or protocol that is wrong.
func serveInstance(address, journalPath string) error {
	journal, err := os.OpenFile(journalPath, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	ln, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	echo := websocket.Server{Handler: func(c *websocket.Conn) { _, _ = io.Copy(c, c) }}
	server := &http.Server{Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var o order
		if r.URL.Path == "/echo" {
			echo.ServeHTTP(w, r)
		} else if r.Method == http.MethodOptions { // The gateway probes an instance that has kept a client waiting.
			w.WriteHeader(http.StatusNoContent)
		} else if _, err := fmt.Sscanf(r.URL.Path, orderFormat, &o.id, &o.up, &o.down, &o.pieces, &o.chunked, &o.delay); err != nil {
			fmt.Fprintf(journal, "%v: the path %q\n", errWrong, r.URL.Path)
			http.NotFound(w, r)
		} else if want := service(r.Header.Get(serviceHeader)).proto(); r.Proto != want {
			fmt.Fprintf(journal, "%v: request %d in %s, not %s\n", errWrong, o.id, r.Proto, want)
			http.NotFound(w, r)
		} else {
			w.Header().Set(instanceHeader, address)
			o.serve(w, r, journal)
		}
	})
	return server.Serve(ln)
}

func (o order) serve(w http.ResponseWriter, r *http.Request, journal io.Writer) {
	if r.Method == http.MethodPost {
		fmt.Fprintln(journal, o.id)
	}
	if err := verify(r.Body, ^o.id, o.up); err != nil {
		if errors.Is(err, errWrong) {
			fmt.Fprintf(journal, "%v, in upload %d\n", err, o.id)
		}
		panic(http.ErrAbortHandler)
	}
	pause(r.Context(), o.delay)
	if !o.chunked {
		w.Header().Set("Content-Length", strconv.Itoa(o.down))
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	_, _ = io.Copy(flushing{w}, inPieces(content(o.id, o.down), o.down, o.pieces)) // clients vanish
}

type flushing struct{ w http.ResponseWriter }

func (f flushing) Write(p []byte) (int, error) {
	defer f.w.(http.Flusher).Flush()
	return f.w.Write(p)
}

func checkJournal(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, errWrong.Error()) {
			return fmt.Errorf("an instance got something %s", line)
		} else if seen[line] {
			return fmt.Errorf("POST %s reached the instances twice", line)
		}
		seen[line] = true
	}
	return nil
}
