//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var (
	h2loadFailures = regexp.MustCompile(`(\d+) failed, (\d+) errored, (\d+) timeout`)
	h2loadBytes    = regexp.MustCompile(`\((\d+)\) data`)
)

func (st *stage) h2load(ctx context.Context, address string, seconds int) (loadReport, error) {
	logFile := filepath.Join(st.dir, "h2load.log")
	defer os.Remove(logFile) // h2load appends
	inputs, err := st.h2loadInputs(address)
	if err != nil {
		return loadReport{}, err
	}
	args := append([]string{
		"h2load", "--log-file", logFile, "-H", ":authority: " + st.hostHeader(),
		"--npn-list", string(st.protocol), "--tls13-ciphers", tls.CipherSuiteName(cipher),
		"-t", strconv.Itoa(len(st.loadCores)), "-c", strconv.Itoa(st.connections), "-m", strconv.Itoa(st.streams),
		"-D", strconv.Itoa(seconds),
	}, inputs...)
	output, err := pinned(ctx, st.loadCores, args...).CombinedOutput()
	if err != nil {
		return loadReport{}, fmt.Errorf("h2load: %w\n%s", err, output)
	}
	requests, err := os.ReadFile(logFile)
	if err != nil {
		return loadReport{}, err
	}
	report, err := readH2load(string(output), string(requests), st.protocol)
	if err != nil {
		return report, err
	}
	report.Micros = (time.Duration(seconds) * time.Second).Microseconds()
	return report, report.check(st.benchCase)
}

// h2loadInputs writes the files that h2load reads, and returns the flags that name them. The targets
// differ, as real ones do, so that header compression cannot make a request of a few bytes.
func (st *stage) h2loadInputs(address string) ([]string, error) {
	var targets []byte
	for i := range 1000 {
		targets = fmt.Appendf(targets, "%s?item=%d\n", st.url(address), i)
	}
	targetsFile, bodyFile := filepath.Join(st.dir, "h2load.targets"), filepath.Join(st.dir, "h2load.body")
	flags := []string{"-i", targetsFile}
	if st.postSize > 0 {
		flags = append(flags, "-d", bodyFile)
	}
	if st.grpc {
		flags = append(flags, "-H", "content-type: application/grpc", "-H", "te: trailers")
	}
	return flags, errors.Join(os.WriteFile(targetsFile, targets, 0o600), os.WriteFile(bodyFile, []byte(body(st.postSize)), 0o600))
}

// readH2load takes the summary, and the log with each request's start, status and microseconds.
func readH2load(summary, requests string, want protocol) (report loadReport, err error) {
	failures, size := h2loadFailures.FindStringSubmatch(summary), h2loadBytes.FindStringSubmatch(summary)
	if failures == nil || size == nil || !strings.Contains(summary, "Application protocol: "+string(want)) {
		return report, fmt.Errorf("h2load did not report on %s:\n%s", want, summary)
	}
	report.Bytes, _ = strconv.ParseInt(size[1], 10, 64)
	var latencies []float64
	for line := range strings.Lines(requests) {
		var start, status, micros int64
		if _, err := fmt.Sscan(line, &start, &status, &micros); err != nil || status != 200 {
			report.Bad++
		}
		latencies = append(latencies, float64(micros))
	}
	for _, text := range failures[1:] { // the counts overlap
		count, _ := strconv.ParseInt(text, 10, 64)
		report.Bad = max(report.Bad, count)
	}
	if report.Requests = int64(len(latencies)); report.Requests > 0 {
		slices.Sort(latencies)
		report.P50, report.P99 = latencies[len(latencies)/2], latencies[len(latencies)*99/100]
	}
	return report, nil
}
