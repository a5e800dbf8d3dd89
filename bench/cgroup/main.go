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
	"strconv"
	"strings"
	"time"
)

type options struct {
	sluice, mount    string
	limit            int64
	scale, neighbour int
	hold             time.Duration
}

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.sluice, "sluice", "bin/sluice", "the binary to test")
	flag.StringVar(&o.mount, "mount", "", "a cgroup with the memory controller, below which to make others")
	megabytes := flag.Int64("limit", 400, "the memory limit, in MB")
	flag.IntVar(&o.scale, "scale", 1, "multiplies the number of clients, from 1 to 10")
	flag.IntVar(&o.neighbour, "neighbour", 0, "how many MB of the limit something else takes")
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
		if outcome, err := o.run(l); err != nil {
			log.Printf("%-20s FAILED: %v", l.name, err)
			failed++
		} else {
			log.Printf("%-20s %s", l.name, outcome)
			passed++
		}
	}
	log.Printf("%d passed, %d failed", passed, failed)
	if failed > 0 || passed == 0 {
		os.Exit(1)
	}
}

// run describes the outcome. The gateway must know its limit, outlive the load, and then serve again.
func (o options) run(l load) (string, error) {
	group := filepath.Join(o.mount, "sluice-"+l.name)
	if err := os.Mkdir(group, 0o700); err != nil {
		return "", err
	}
	defer os.Remove(group)
	limitFile, peakFile := "memory.max", "memory.peak"
	if _, err := os.Stat(filepath.Join(group, limitFile)); err != nil {
		limitFile, peakFile = "memory.limit_in_bytes", "memory.max_usage_in_bytes"
	}
	if err := os.WriteFile(filepath.Join(group, limitFile), strconv.AppendInt(nil, o.limit, 10), 0); err != nil {
		return "", err
	}

	ctx, endLoad := context.WithCancel(context.Background())
	defer endLoad()
	late := make(chan struct{})
	r, err := newRig(ctx, l.filter, late)
	if err != nil {
		return "", err
	}
	defer r.close()
	gateway := inGroup(group, o.sluice, "run", "-c", r.config)
	if err := gateway.Start(); err != nil {
		return "", err
	}
	defer func() { _, _ = gateway.Process.Kill(), gateway.Wait() }()

	metrics, err := awaitPage(r.admin, "/metrics")
	if err != nil {
		return "", fmt.Errorf("it did not start: %w", err)
	}
	if sample(metrics, "sluice_memory_limit_bytes") != strconv.FormatInt(o.limit, 10) {
		return "", errors.New("it does not report the cgroup's limit")
	}
	ballast := filepath.Join(filepath.Dir(r.config), "ballast") // in memory, since the machine has no disk
	if err := inGroup(group, "dd", "if=/dev/zero", "of="+ballast, "bs=1M", fmt.Sprint("count=", o.neighbour)).Run(); err != nil {
		return "", fmt.Errorf("the neighbour: %w", err)
	}
	l.start(ctx, r, o.scale)
	time.Sleep(o.hold / 2)
	close(late)
	time.Sleep(o.hold / 2)
	endLoad()
	if _, err := awaitPage(r.address, "/"); err != nil {
		return "", fmt.Errorf("it does not serve after the load: %w", err)
	}
	peak, peakErr := os.ReadFile(filepath.Join(group, peakFile))
	peakBytes, numberErr := strconv.ParseInt(strings.TrimSpace(string(peak)), 10, 64)
	metrics, err = awaitPage(r.admin, "/metrics")
	outcome := fmt.Sprintf("peak %d MB, refused by the budget %s and the guard %s, reset %s", peakBytes>>20,
		sample(metrics, "sluice_buffer_memory_refused_total"), sample(metrics, "sluice_memory_overload_refused_total"),
		sample(metrics, "sluice_socket_memory_resets_total"))
	return outcome, errors.Join(peakErr, numberErr, err)
}

func inGroup(group string, command ...string) *exec.Cmd {
	return exec.Command("sh", append([]string{"-c", `echo $$ >"$0/cgroup.procs" && exec "$@"`, group}, command...)...)
}

// sample returns the value of a metric without labels.
func sample(metrics, name string) string {
	_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}
