//go:build linux

package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (r result) median(figure func(sample) float64) float64 {
	values := make([]float64, len(r.samples))
	for i, s := range r.samples {
		values[i] = figure(s)
	}
	return median(values)
}

func cpuMicros(s sample) float64 { return s.cpuMicros }

// bestPeer returns the lowest median of a figure among the proxies that Sluice is held against.
func bestPeer(results []result, figure func(sample) float64) float64 {
	best := math.Inf(1)
	for _, r := range results {
		if !r.proxy.ours {
			best = min(best, r.median(figure))
		}
	}
	return best
}

func ratio(a, b float64) string {
	if math.IsInf(a, 0) || math.IsInf(b, 0) {
		return "-"
	}
	return fmt.Sprintf("%.2fx", a/b)
}

func printPreamble(o options, proxies []proxy) {
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	info, _ := os.ReadFile("/proc/cpuinfo")
	model := runtime.GOARCH
	if found := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); found != nil {
		model = string(found[1])
	}
	fmt.Printf("\n%s, %d cores, Linux %s. Medians of %d rounds of %d s.\n\n", model, runtime.NumCPU(), strings.TrimSpace(string(kernel)), o.rounds, o.seconds)
	for _, p := range proxies {
		if p.version != nil {
			output, _ := exec.Command(p.program, p.version...).CombinedOutput()
			first, _, _ := strings.Cut(strings.TrimSpace(strings.ReplaceAll(string(output), p.program, "")), "\n")
			fmt.Printf("- %s: %s\n", p.name, first)
		}
	}
}

func printCase(c benchCase, results []result) {
	fmt.Printf("\n### %s\n\n", c.name)
	memory := func(s sample) float64 { return s.memory }
	if c.method == idle {
		fmt.Print("| Proxy | KB per connection | CPU µs per second |\n|---|--:|--:|\n")
		for _, r := range results {
			fmt.Printf("| %s | %.1f | %.0f |\n", r.proxy.name, r.median(memory)/1024, r.median(func(s sample) float64 { return s.idleCPUTime }))
		}
		return
	}
	p50, p99 := func(s sample) float64 { return s.p50 }, func(s sample) float64 { return s.p99 }
	fmt.Print("| Proxy | Requests/s | CPU µs/request | Requests per CPU-second, to best peer | p50 µs | p99 µs | p50, p99 to best peer | MB | Busiest thread |\n")
	fmt.Print("|---|--:|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, r := range results {
		fmt.Printf("| %s | %.0f | %.1f | %s | %.0f | %.0f | %s, %s | %.0f | %.0f%% |\n", r.proxy.name,
			r.median(func(s sample) float64 { return s.perSecond }),
			r.median(cpuMicros), ratio(bestPeer(results, cpuMicros), r.median(cpuMicros)),
			r.median(p50), r.median(p99), ratio(r.median(p50), bestPeer(results, p50)), ratio(r.median(p99), bestPeer(results, p99)),
			r.median(memory)/(1<<20), 100*r.median(func(s sample) float64 { return s.busiest }))
	}
	if c.reach == sluiceOnly && len(results) == 2 {
		ratios := roundByRound(results[0], results[1])
		fmt.Printf("\nRound by round, to the bare route: median %.2fx, from %.2fx to %.2fx.\n", median(ratios), slices.Min(ratios), slices.Max(ratios))
	}
}

// roundByRound compares requests per CPU-second within each round, where the machine had the least time to drift.
func roundByRound(r, base result) (ratios []float64) {
	for i, s := range r.samples {
		ratios = append(ratios, base.samples[i].cpuMicros/s.cpuMicros)
	}
	return ratios
}
