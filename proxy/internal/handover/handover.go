// Package handover passes the listening sockets from a running binary to a new one, and tells a
// service manager which of them is in charge.
package handover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/cloudflare/tableflip"

	"sluice/proxy/internal/netio"
)

// startLimit is how long a new binary may take to be ready.
const startLimit = time.Minute

// Sockets are a process's listening sockets.
type Sockets struct {
	flip   *tableflip.Upgrader // nil where the system cannot pass sockets on
	opened map[string]int
}

// New takes over what an older process has passed on. There can be only one in a process.
func New(pidFile string) (*Sockets, error) {
	flip, err := tableflip.New(tableflip.Options{UpgradeTimeout: startLimit, PIDFile: pidFile})
	if errors.Is(err, tableflip.ErrNotSupported) {
		flip, err = nil, nil
	}
	return &Sockets{flip: flip, opened: map[string]int{}}, err
}

// Inherited reports that this process was started to take over from another.
func (s *Sockets) Inherited() bool { return s.flip != nil && s.flip.HasParent() }

// Listen returns the older process's socket for the address, or else a new one.
func (s *Sockets) Listen(address string) (net.Listener, error) {
	if s.flip == nil {
		return netio.ListenTCP(address)
	}
	s.opened[address]++
	name := fmt.Sprint(address, "#", s.opened[address]) // port 0 may be asked for more than once
	ln, err := s.flip.Listener("tcp", name)
	if ln != nil || err != nil {
		return ln, err
	}
	if ln, err = netio.ListenTCP(address); err != nil {
		return nil, err
	}
	if err := s.flip.AddListener("tcp", name, ln.(*net.TCPListener)); err != nil {
		return nil, errors.Join(err, ln.Close())
	}
	return ln, nil
}

// Ready tells the service manager, and then the older process, that this one serves.
func (s *Sockets) Ready() error {
	notify(fmt.Sprintf("MAINPID=%d\nREADY=1", os.Getpid()))
	if s.flip == nil {
		return nil
	}
	return s.flip.Ready()
}

// Pass starts the binary at this one's path, with its arguments, and returns once that is ready.
// After an error, this process is still in charge.
func (s *Sockets) Pass() error {
	if s.flip == nil {
		return tableflip.ErrNotSupported
	}
	err := s.flip.Upgrade()
	if err != nil {
		notify(fmt.Sprintf("MAINPID=%d", os.Getpid()))
	}
	return err
}

// Close lets go of the sockets, and ends a new binary that is not ready yet.
func (s *Sockets) Close() {
	if s.flip != nil {
		s.flip.Stop()
		<-s.flip.Exit()
	}
}

// notify speaks systemd's protocol, if that has asked for it.
func notify(message string) {
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return
	}
	if conn, err := net.Dial("unixgram", address); err == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, _ = conn.Write([]byte(message))
		_ = conn.Close()
	}
}
