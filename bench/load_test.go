//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestAnyBadReplyFailsTheRun(t *testing.T) {
	c := benchCase{replySize: 1024, connections: 1, streams: 1}
	for report, good := range map[loadReport]bool{
		{Requests: 100, Bytes: 120_000}:         true,
		{Requests: 100, Bytes: 120_000, Bad: 1}: false,
		{Requests: 100, Bytes: 20_000}:          false,
		{Requests: 100, Bytes: 900_000}:         false,
		{}:                                      false,
	} {
		if err := report.check(c); (err == nil) != good {
			t.Errorf("%+v: %v", report, err)
		}
	}
}

func TestAnyBadStreamFailsTheRun(t *testing.T) {
	const summary = `Application protocol: h2
requests: 2 total, 2 started, 2 done, 2 succeeded, 0 failed, 0 errored, 0 timeout
traffic: 2.2KB (2250) total, 90B (90) headers (space savings 38.46%), 2KB (2048) data`
	const requests = "1\t200\t30\n2\t200\t10\n"
	if got, err := readH2load(summary, requests, tlsHTTP2); err != nil || got != (loadReport{Requests: 2, Bytes: 2048, P50: 30, P99: 30}) {
		t.Errorf("got %+v, %v", got, err)
	}
	for old, bad := range map[string]string{"200\t10": "302\t10", "0 errored": "1 errored", "protocol: h2": "protocol: http/1.1"} {
		if got, err := readH2load(strings.Replace(summary, old, bad, 1), strings.Replace(requests, old, bad, 1), tlsHTTP2); err == nil && got.Bad == 0 {
			t.Errorf("%q passes", bad)
		}
	}
}

func TestTheBestPeerIsNeverSluice(t *testing.T) {
	costing := func(ours bool, micros ...float64) result {
		r := result{proxy: proxy{ours: ours}}
		for _, m := range micros {
			r.samples = append(r.samples, sample{cpuMicros: m})
		}
		return r
	}
	if got := bestPeer([]result{costing(true, 1), costing(false, 9, 2, 30), costing(false, 6, 8)}, cpuMicros); got != 7 {
		t.Errorf("got %v", got)
	}
}
