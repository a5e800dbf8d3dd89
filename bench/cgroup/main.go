//go:build linux

// Cgroup runs the real binary under a cgroup's memory limit, with loads that would pass that limit
// if nothing held them back. It makes cgroups, so the script vm runs it in a virtual machine.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

type options struct {
	sluice, mount string
	limit         int64
	scale         int
	hold          time.Duration
}

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.sluice, "sluice", "bin/sluice", "the binary to test")
	flag.StringVar(&o.mount, "mount", "", "a cgroup with the memory controller, below which to make others")
	megabytes := flag.Int64("limit", 400, "the memory limit, in MB")
	flag.IntVar(&o.scale, "scale", 1, "multiplies the number of clients, from 1 to 10")
	flag.DurationVar(&o.hold, "hold", 15*time.Second, "how long each load lasts")
	only := flag.String("loads", "", "only the loads whose name has this in it")
	flag.Parse()
	if o.mount == "" || o.scale < 1 || o.scale > 10 {
		log.Fatal("give -mount, and a -scale from 1 to 10")
	}
	o.limit = *megabytes << 20

	passed, failed := 0, 0
	for _, l := range loads {
		if !strings.Contains(l.name, *only) {
			continue
		}
		if peak, err := o.run(l); err != nil {
			log.Printf("%-18s FAILED: %v", l.name, err)
			failed++
		} else {
			log.Printf("%-18s peak %d MB", l.name, peak>>20)
			passed++
		}
	}
	log.Printf("%d passed, %d failed", passed, failed)
	if failed > 0 || passed == 0 {
		os.Exit(1)
	}
}

// run returns the cgroup's peak. The gateway must know its limit, outlive the load, and then serve again.
func (o options) run(l load) (int64, error) {
	group := filepath.Join(o.mount, "sluice-"+l.name)
	if err := os.Mkdir(group, 0o700); err != nil {
		return 0, err
	}
	defer os.Remove(group)
	limitFile, peakFile := "memory.max", "memory.peak"
	if _, err := os.Stat(filepath.Join(group, limitFile)); err != nil {
		limitFile, peakFile = "memory.limit_in_bytes", "memory.max_usage_in_bytes"
	}
	if err := os.WriteFile(filepath.Join(group, limitFile), strconv.AppendInt(nil, o.limit, 10), 0); err != nil {
		return 0, err
	}

	ctx, endLoad := context.WithCancel(context.Background())
	defer endLoad()
	r, err := newRig(ctx, l.filter)
	if err != nil {
		return 0, err
	}
	defer r.close()
	gateway := exec.Command("sh", "-c", `echo $$ >"$0/cgroup.procs" && exec "$1" run -c "$2"`, group, o.sluice, r.config)
	if err := gateway.Start(); err != nil {
		return 0, err
	}
	defer func() { _, _ = gateway.Process.Kill(), gateway.Wait() }()

	metrics, err := awaitPage(r.admin, "/metrics")
	if err != nil {
		return 0, fmt.Errorf("it did not start: %w", err)
	}
	if want := fmt.Sprintf(`(?m)^sluice_memory_limit_bytes %d$`, o.limit); !regexp.MustCompile(want).MatchString(metrics) {
		return 0, errors.New("it does not report the cgroup's limit")
	}
	for i := range l.clients * o.scale {
		l.start(ctx, r.address, i)
	}
	time.Sleep(o.hold)
	endLoad()
	if _, err := awaitPage(r.address, "/"); err != nil {
		return 0, fmt.Errorf("it does not serve after the load: %w", err)
	}
	peak, err := os.ReadFile(filepath.Join(group, peakFile))
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(strings.TrimSpace(string(peak)), 10, 64)
}
