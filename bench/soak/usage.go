//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// usage is what a gateway process holds, in the order of gauges.
type usage [5]float64

// gauges give how far each figure may stay above that of a fresh process.
var gauges = [len(usage{})]struct {
	name  string
	slack float64
}{
	{"Memory, MB", 32},
	{"Goroutines", 2},
	{"Descriptors, but for pipes", 2},
	{"Pipes' descriptors", float64(2 + 64*runtime.NumCPU())}, // two from an upgrade, and each core keeps up to 32 pipes for splicing
	{"Connections", 0},
}

var (
	anonymousMemory = regexp.MustCompile(`RssAnon:\s*(\d+) kB`) // the rest is the binary
	goroutines      = regexp.MustCompile(`(?m)^go_goroutines (\S+)`)
	connections     = regexp.MustCompile(`(?m)^sluice_(?:client|upstream)_connections(?:\{.*\})? (\S+)`)
)

func (g *gateway) usage() (usage, error) {
	reply, err := oneShot.Get("http://" + g.admin + "/metrics")
	if err != nil {
		return usage{}, err
	}
	defer reply.Body.Close()
	metrics, readErr := io.ReadAll(reply.Body)
	status, statusErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.pid))
	descriptors, listErr := os.ReadDir(fmt.Sprintf("/proc/%d/fd", g.pid))
	err = errors.Join(readErr, statusErr, listErr)
	sum := func(figure *regexp.Regexp, text []byte) (total float64) {
		found := figure.FindAllSubmatch(text, -1)
		if found == nil {
			err = errors.Join(err, fmt.Errorf("no figure like %s", figure))
		}
		for _, groups := range found {
			value, parseErr := strconv.ParseFloat(string(groups[1]), 64)
			total, err = total+value, errors.Join(err, parseErr)
		}
		return total
	}
	var pipes float64
	for _, descriptor := range descriptors {
		if target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%s", g.pid, descriptor.Name())); strings.HasPrefix(target, "pipe:") {
			pipes++
		}
	}
	now := usage{sum(anonymousMemory, status) / 1024, sum(goroutines, metrics), float64(len(descriptors)) - pipes, pipes, sum(connections, metrics)}
	return now, err
}

func (u *usage) raise(to usage) {
	for i := range u {
		u[i] = max(u[i], to[i])
	}
}

func (u usage) excessOver(fresh usage) (err error) {
	for i, gauge := range gauges {
		if u[i] > fresh[i]+gauge.slack {
			err = errors.Join(err, fmt.Errorf("%s: still %.0f, where a fresh process has %.0f", gauge.name, u[i], fresh[i]))
		}
	}
	return err
}

func (g *gateway) awaitRest(ctx context.Context, fresh usage) (now usage, err error) {
	_ = await(ctx, "rest", func() bool {
		pause(ctx, 200*time.Millisecond)
		if now, err = g.usage(); err == nil {
			err = now.excessOver(fresh)
		}
		return err == nil
	})
	return now, err
}

func printUsage(fresh, peak, rested usage) {
	fmt.Print("\n| | A fresh process | The last, at its peak | The last, at rest |\n|---|--:|--:|--:|\n")
	for i, gauge := range gauges {
		fmt.Printf("| %s | %.0f | %.0f | %.0f |\n", gauge.name, fresh[i], peak[i], rested[i])
	}
}
