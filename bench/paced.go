//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// pacer sends requests on a timetable, which wrk cannot. A request's latency counts from when it
// was due, so a stall also shows in the requests that it held back.
type pacer struct {
	benchCase
	polls     []unix.PollFd
	due       []time.Time // by connection
	replies   [][]byte
	free      []int // the longest unused first
	latencies []float64
	bytes     int64
}

func (st *stage) paced(s *server, rate float64, length time.Duration) (report loadReport, err error) {
	p := &pacer{benchCase: st.benchCase, due: make([]time.Time, st.connections), replies: make([][]byte, st.connections)}
	for i := range st.connections {
		conn, err := st.open(s)
		if err != nil {
			return report, err
		}
		fd, err := detach(conn)
		if err != nil {
			return report, err
		}
		defer unix.Close(fd)
		p.polls, p.free = append(p.polls, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}), append(p.free, i)
	}
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the pinned thread ends with this goroutine
		var cores unix.CPUSet
		cores.Set(st.loadCores[0])
		done <- errors.Join(unix.SchedSetaffinity(0, &cores), unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0), p.run(rate, length))
	}()
	if err := <-done; err != nil {
		return report, err
	}
	slices.Sort(p.latencies)
	count := len(p.latencies)
	report = loadReport{Requests: int64(count), Micros: length.Microseconds(), Bytes: p.bytes, P50: p.latencies[count/2], P99: p.latencies[count*99/100]}
	return report, report.check(st.benchCase)
}

// detach takes a socket out of Go's poller, whose threads would wake for every reply.
func detach(conn *net.TCPConn) (fd int, err error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, errors.Join(err, controlErr)
}

func (p *pacer) run(rate float64, length time.Duration) error {
	request, total, start := p.request(), max(int(rate*length.Seconds()), 1), time.Now()
	for sent := 0; len(p.latencies) < total; {
		wait := time.Second
		if sent < total && len(p.free) > 0 {
			due := start.Add(time.Duration(float64(sent) / rate * float64(time.Second)))
			if wait = time.Until(due); wait <= 0 {
				i := p.free[0]
				p.free, p.due[i], sent, wait = p.free[1:], due, sent+1, 0
				if _, err := unix.Write(int(p.polls[i].Fd), request); err != nil {
					return err
				}
			}
		}
		timeout := unix.NsecToTimespec(wait.Nanoseconds())
		if _, err := unix.Ppoll(p.polls, &timeout, nil); errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil || time.Since(start) > length+10*time.Second {
			return errors.Join(err, errors.New("replies stopped coming"))
		}
		for i, poll := range p.polls {
			if poll.Revents != 0 {
				if err := p.receive(i); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (p *pacer) receive(i int) error {
	reply := slices.Grow(p.replies[i], 4<<10)
	n, err := unix.Read(int(p.polls[i].Fd), reply[len(reply):cap(reply)])
	if n <= 0 {
		return errors.Join(err, errors.New("a connection ended"))
	}
	reply = reply[:len(reply)+n]
	p.replies[i] = reply
	if _, got, _ := bytes.Cut(reply, []byte("\r\n\r\n")); len(got) < p.replySize {
		return nil
	}
	if !bytes.HasPrefix(reply, []byte("HTTP/1.1 200")) {
		return fmt.Errorf("bad reply: %.40q", reply)
	}
	p.latencies = append(p.latencies, float64(time.Since(p.due[i]).Microseconds()))
	p.bytes, p.replies[i], p.free = p.bytes+int64(len(reply)), reply[:0], append(p.free, i)
	return nil
}
