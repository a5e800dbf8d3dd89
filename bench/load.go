//go:build linux

package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

//go:embed scripts/load.lua
var loadScript []byte

// loadReport is what scripts/load.lua prints.
type loadReport struct {
	Requests, Micros, Bytes, Bad int64
	P50, P99                     float64
}

func (r loadReport) perSecond() float64 { return float64(r.Requests) / float64(r.Micros) * 1e6 }

// check fails on any error or status other than 2xx and 3xx, and on replies of the wrong size.
func (r loadReport) check(c benchCase) error {
	const headSize = 1 << 10
	least, most := r.Requests*int64(c.replySize), (r.Requests+int64(c.connections*c.streams))*int64(c.replySize+headSize)
	switch {
	case r.Bad > 0 || r.Requests == 0:
		return fmt.Errorf("%d bad replies or socket errors in %d requests", r.Bad, r.Requests)
	case r.Bytes < least || r.Bytes > most:
		return fmt.Errorf("%d bytes in %d replies, where each body has %d", r.Bytes, r.Requests, c.replySize)
	}
	return nil
}

// flood sends requests as fast as replies come.
func (st *stage) flood(ctx context.Context, s *server, seconds int) (loadReport, error) {
	run := st.wrk
	if st.protocol != plain {
		run, seconds = st.h2load, 3*seconds // or the handshakes would be much of what is measured
	}
	report, err := run(ctx, s.address, seconds)
	if err == nil && s.settings.AccessLog {
		err = s.checkLog(report.Requests)
	}
	return report, err
}

func (st *stage) wrk(ctx context.Context, address string, seconds int) (report loadReport, err error) {
	script := filepath.Join(st.dir, "load.lua")
	if err := os.WriteFile(script, loadScript, 0o644); err != nil {
		return report, err
	}
	args := []string{
		"wrk", "-s", script, "--timeout", "10s", "-H", "Host: " + st.hostHeader(),
		"-t", strconv.Itoa(len(st.loadCores)), "-c", strconv.Itoa(st.connections), "-d", strconv.Itoa(seconds),
	}
	if st.newConnection {
		args = append(args, "-H", "Connection: close")
	}
	if st.token != "" {
		args = append(args, "-H", "Authorization: Bearer "+st.token)
	}
	output, err := pinned(ctx, st.loadCores, append(args, st.url(address), "--", strconv.Itoa(st.postSize))...).CombinedOutput()
	if err == nil {
		err = json.Unmarshal(output[max(bytes.LastIndexByte(output, '{'), 0):], &report)
	}
	if err != nil {
		return report, fmt.Errorf("wrk: %w\n%s", err, output)
	}
	return report, report.check(st.benchCase)
}

func (c benchCase) hostHeader() string { return cmp.Or(c.host, "bench.test") }

func (c benchCase) request() []byte {
	headers := "Host: " + c.hostHeader() + "\r\n"
	if c.token != "" {
		headers += "Authorization: Bearer " + c.token + "\r\n"
	}
	if c.postSize > 0 {
		return fmt.Appendf(nil, "POST %s HTTP/1.1\r\n%sContent-Length: %d\r\n\r\n%s", c.path, headers, c.postSize, body(c.postSize))
	}
	return fmt.Appendf(nil, "GET %s HTTP/1.1\r\n%s\r\n", c.path, headers)
}

// open returns a connection on which one request has had exactly the right reply.
func (c benchCase) open(s *server) (*net.TCPConn, error) {
	conn, err := net.DialTimeout("tcp", s.address, 10*time.Second)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if err := c.ask(conn, s); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}

func (c benchCase) ask(conn net.Conn, s *server) error {
	if _, err := conn.Write(c.request()); err != nil {
		return err
	}
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	return c.judge(reply, s)
}

// judge wants the origin's body, and the marks of just those filters that the server should have.
func (c benchCase) judge(reply *http.Response, s *server) error {
	filtered, limited := reply.Header.Get("Cache-Control") == "no-store", reply.Header.Get("X-RateLimit-Remaining") != ""
	got, err := io.ReadAll(reply.Body)
	if err == nil && (reply.StatusCode != http.StatusOK || string(got) != body(c.replySize) ||
		filtered != (s.settings.Filters || s.settings.Lua) || limited != (s.settings.IssuerKey != "")) {
		err = fmt.Errorf("wrong reply: %s, %d bytes, %v", reply.Status, len(got), reply.Header)
	}
	return err
}

func (st *stage) checkReply(s *server) error {
	if st.protocol != plain {
		return st.checkSecureReply(s)
	}
	if s.settings.IssuerKey != "" {
		if err := st.checkGuard(s); err != nil {
			return err
		}
	}
	conn, err := st.open(s)
	if err != nil {
		return err
	}
	return conn.Close()
}

// sampleIdle measures what connections cost once each has made a request and gone quiet.
func (st *stage) sampleIdle(s *server) (sample, error) {
	const settle, watch = 3 * time.Second, 3 * time.Second
	memoryBefore := s.memory()
	for range st.connections {
		conn, err := st.openIdle(s)
		if err != nil {
			return sample{}, err
		}
		defer conn.Close()
	}
	time.Sleep(settle)
	before := s.cpuByThread()
	time.Sleep(watch)
	cpu, _ := s.cpuSince(before)
	return sample{memory: (s.memory() - memoryBefore) / float64(st.connections), idleCPUTime: float64(cpu.Microseconds()) / watch.Seconds()}, nil
}
