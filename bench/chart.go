//go:build linux

package main

import (
	"cmp"
	"fmt"
	"slices"
)

// chart draws requests per CPU-second as bars, on a white ground so that it reads on any page.
func chart(c benchCase, results []result) []byte {
	const width, top, row, labels, longest = 720, 44, 28, 180, 460
	results = slices.SortedFunc(slices.Values(results), func(a, b result) int { return cmp.Compare(a.median(cpuMicros), b.median(cpuMicros)) })
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="14">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="26" font-weight="bold">Requests per CPU-second of the proxy (%s); more is better</text>
`, width, top+row*len(results)+8, c.name)
	for i, r := range results {
		y, length, colour := top+row*i, longest*results[0].median(cpuMicros)/r.median(cpuMicros), "#9aa5b1"
		if r.proxy.ours {
			colour = "#0b6bcb"
		}
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text><rect x="%d" y="%d" width="%.0f" height="20" fill="%s"/><text x="%.0f" y="%[2]d">%.0[9]f</text>`+"\n",
			labels-8, y+15, r.proxy.name, labels, y, length, colour, labels+length+6, 1e6/r.median(cpuMicros))
	}
	return append(svg, "</svg>\n"...)
}
