package feed

import (
	"context"
	"math/rand/v2"
	"time"

	"sluice/discovery/internal/listing"
)

const (
	firstPause = 200 * time.Millisecond
	// lastPause bounds the pause of a registry that is polled rarely.
	lastPause = 30 * time.Second
)

// run stays with a server while it works, and then takes the next. It pauses only when all have
// failed in a row, and longer each time.
func (f *Feed) run(ctx context.Context, source listing.Source) {
	longest := min(source.MaxPause, lastPause)
	failures, pause := 0, firstPause
	for server := 0; ctx.Err() == nil; server = (server + 1) % len(source.Servers) {
		name := source.Servers[server]
		var firstAnswer time.Time
		err := source.Follow(ctx, server, func(answer listing.Answer) {
			if firstAnswer.IsZero() {
				firstAnswer = time.Now()
			}
			f.accept(ctx, name, answer)
		})
		// A server that answers and fails at once has not recovered.
		if !firstAnswer.IsZero() && time.Since(firstAnswer) >= longest {
			failures, pause = 0, firstPause
		}
		if err == nil {
			continue
		}
		f.fail(ctx, name, err)
		if failures++; failures%len(source.Servers) == 0 {
			pause = min(pause, longest)
			listing.Sleep(ctx, pause-rand.N(pause/4+1)) // so that a fleet does not return in step
			pause *= 2
		}
	}
}
