//go:build linux

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
}

// repeat takes the step at least once, after pauses of uneven length so that faults meet in ever new ways.
func repeat(ctx context.Context, meanPause time.Duration, step func() error) error {
	for {
		pause(ctx, meanPause/2+rand.N(meanPause))
		if err := step(); err != nil || ctx.Err() != nil {
			return err
		}
	}
}

func await(ctx context.Context, what string, holds func() bool) error {
	for deadline := time.Now().Add(patience); !holds(); pause(ctx, 20*time.Millisecond) {
		if ctx.Err() != nil {
			return ctx.Err()
		} else if time.Now().After(deadline) {
			return fmt.Errorf("waited %v for %s", patience, what)
		}
	}
	return nil
}
