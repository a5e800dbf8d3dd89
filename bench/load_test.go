//go:build linux

package main

import "testing"

func TestAnyBadReplyFailsTheRun(t *testing.T) {
	c := benchCase{replySize: 1024, connections: 1}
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
