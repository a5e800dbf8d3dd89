//go:build linux

// Bench runs load through Sluice and its peers, on loopback, and prints a report in Markdown.
// docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"syscall"
	"time"
)

type options struct {
	sluice         string
	cases, proxies *regexp.Regexp
	rounds         int
	seconds        int
	jvmWarmUp      time.Duration
	chart          string
}

func main() {
	log.SetFlags(0)
	o := options{cases: regexp.MustCompile(""), proxies: regexp.MustCompile("")}
	filter := func(target **regexp.Regexp) func(string) error {
		return func(expr string) (err error) {
			*target, err = regexp.Compile(expr)
			return err
		}
	}
	flag.StringVar(&o.sluice, "sluice", "bin/sluice", "the binary to measure")
	flag.Func("cases", "run only the cases whose name matches this `regex`", filter(&o.cases))
	flag.Func("proxies", "run only the proxies whose name matches this `regex`", filter(&o.proxies))
	flag.IntVar(&o.rounds, "rounds", 5, "rounds per case; each round measures every proxy once")
	flag.IntVar(&o.seconds, "seconds", 1, "length of one measurement")
	flag.DurationVar(&o.jvmWarmUp, "jvm-warm-up", 90*time.Second, "load for a JVM before it is measured")
	flag.StringVar(&o.chart, "chart", "", "write the chart of the first case to this SVG `file`")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(ctx context.Context, o options) error {
	if o.rounds < 1 || o.rounds > 100 || o.seconds < 1 || o.seconds > 300 {
		return errors.New("-rounds is from 1 to 100, and -seconds from 1 to 300")
	}
	for _, needed := range []string{"wrk", "nginx", "taskset"} {
		if locate(needed) == "" {
			return fmt.Errorf("%s is needed; on Debian: apt-get install wrk nginx-light haproxy caddy", needed)
		}
	}
	if err := raiseFileLimit(); err != nil {
		return err
	}
	proxies := installed(o)
	printPreamble(o, proxies)
	ran := 0
	for _, c := range cases() {
		if !o.cases.MatchString(c.name) {
			continue
		}
		if c.layout != shared && runtime.NumCPU() < 2 {
			fmt.Printf("\nSkipped %s: it needs two cores.\n", c.name)
			continue
		}
		if c.protocol == tlsHTTP2 && locate("h2load") == "" {
			fmt.Printf("\nSkipped %s: it needs h2load; on Debian: apt-get install nghttp2-client\n", c.name)
			continue
		}
		results, err := c.run(ctx, o, proxies)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		printCase(c, results)
		if ran++; ran == 1 && o.chart != "" {
			if err := os.WriteFile(o.chart, chart(c, results), 0o644); err != nil {
				return err
			}
		}
	}
	if ran == 0 {
		return fmt.Errorf("no case matches %q", o.cases)
	}
	return nil
}

// raiseFileLimit sets the limit by hand, since Go raises its own but hands children the old one.
func raiseFileLimit() error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	limit.Cur = limit.Max
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}
