//go:build linux

// Writes measures what writes to a large store cost the requests, and how soon each is live. It runs
// on loopback, from the repository's root, and prints a report in Markdown.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"
	"time"
)

type options struct {
	sluice, script                string
	routes, rate, rounds, seconds int
}

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.sluice, "sluice", "bin/sluice", "the binary to measure")
	flag.StringVar(&o.script, "script", "bench/scripts/load.lua", "the script for wrk")
	flag.IntVar(&o.routes, "routes", 10_000, "stored routes")
	flag.IntVar(&o.rate, "rate", 10, "writes a second")
	flag.IntVar(&o.rounds, "rounds", 5, "rounds; each measures a quiet table and then one under writes")
	flag.IntVar(&o.seconds, "seconds", 10, "length of one measurement")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		log.Fatal("writes: ", err)
	}
}

// side is the rounds of one of the two conditions.
type side struct {
	perSecond, p50, p99 []float64
	requests, failed    int64
}

func run(ctx context.Context, o options) error {
	if min(o.rate, o.rounds, o.seconds) < 1 || o.rate > 1000 || o.rounds > 100 || o.seconds > 300 || o.routes < 2 || o.routes > 90_000 {
		return errors.New("-routes is from 2 to 90000, -rate from 1 to 1000, -rounds from 1 to 100, and -seconds from 1 to 300")
	}
	s, err := startStage(ctx, o)
	defer s.stop()
	if err != nil {
		return err
	}
	w := &writer{stage: s, routes: o.routes}
	if err := w.fill(); err != nil {
		return err
	}
	var warmUp, quiet, busy side
	if err := s.load(ctx, o.script, 1, &warmUp); err != nil {
		return err
	}
	for range o.rounds {
		if err := s.load(ctx, o.script, o.seconds, &quiet); err != nil {
			return err
		}
		written := make(chan error, 1)
		go func() { written <- w.write(ctx, o.rate*o.seconds, time.Second/time.Duration(o.rate)) }()
		if err := errors.Join(s.load(ctx, o.script, o.seconds, &busy), <-written); err != nil {
			return err
		}
	}

	fmt.Printf("%d stored routes; medians of %d rounds of %d s, with the least and the most p99.\n\n", o.routes, o.rounds, o.seconds)
	fmt.Print("| Table | Requests | Failed | Per second | p50, ms | p99, ms |\n|---|--:|--:|--:|--:|--:|\n")
	quiet.print("quiet")
	busy.print(fmt.Sprint(o.rate, " writes a second"))
	fmt.Printf("\np99 under writes is %.2f times the quiet one.\n", quantile(busy.p99, 0.5)/quantile(quiet.p99, 0.5))
	fmt.Printf("From sending a write to a reply that shows it: median %.1f ms, p99 %.1f ms, of %d writes.\n",
		quantile(w.toLive, 0.5), quantile(w.toLive, 0.99), len(w.toLive))
	if failed := quiet.failed + busy.failed; failed > 0 {
		return fmt.Errorf("%d requests failed", failed)
	}
	return nil
}

func (s side) print(name string) {
	fmt.Printf("| %s | %d | %d | %.0f | %.2f | %.2f (%.2f to %.2f) |\n", name, s.requests, s.failed,
		quantile(s.perSecond, 0.5), quantile(s.p50, 0.5), quantile(s.p99, 0.5), slices.Min(s.p99), slices.Max(s.p99))
}

func quantile(values []float64, share float64) float64 {
	return slices.Sorted(slices.Values(values))[int(share*float64(len(values)))]
}

// load floods the steady route, and adds the result to a side.
func (s *stage) load(ctx context.Context, script string, seconds int, to *side) error {
	output, err := s.pinned(ctx, loadCore, "wrk", "-s", script, "--timeout", "10s", "-t", "1", "-c", "64", "-d", strconv.Itoa(seconds), s.proxy+"/steady/x").CombinedOutput()
	var report struct{ Requests, Micros, Bad, P50, P99 float64 }
	if err == nil {
		err = json.Unmarshal(output[max(bytes.LastIndexByte(output, '{'), 0):], &report)
	}
	if err != nil || report.Requests == 0 {
		return fmt.Errorf("wrk: %w\n%s", err, output)
	}
	to.requests, to.failed = to.requests+int64(report.Requests), to.failed+int64(report.Bad)
	to.perSecond = append(to.perSecond, report.Requests/report.Micros*1e6)
	to.p50, to.p99 = append(to.p50, report.P50/1000), append(to.p99, report.P99/1000)
	return nil
}
