//go:build linux

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// readUnsent follows the access log to its end, and returns the causes of the 502s that came of a
// failed connect, by request. A client cannot tell those from the ones that a kill excuses.
func readUnsent(accessLog io.Reader) map[uint64]string {
	unsent := map[uint64]string{}
	for lines := bufio.NewScanner(accessLog); lines.Scan(); {
		var line struct {
			Status        int
			Target, Cause string
		}
		var id uint64
		// During an upgrade two processes write to the pipe, and may garble a line.
		if !bytes.Contains(lines.Bytes(), []byte("dial tcp")) || json.Unmarshal(lines.Bytes(), &line) != nil {
			continue
		}
		if _, err := fmt.Sscanf(line.Target, "/shop/%d/", &id); err == nil && line.Status == http.StatusBadGateway && strings.Contains(line.Cause, "dial tcp") {
			unsent[id] = line.Cause
		}
	}
	return unsent
}

// checkUnsent leaves out the requests whose clients had left.
func (l *ledger) checkUnsent(unsent map[uint64]string) error {
	for _, id := range l.killed {
		if cause, found := unsent[id]; found {
			return fmt.Errorf("request %d was lost before it had been sent: %s", id, cause)
		}
	}
	return nil
}
