//go:build linux

// Soak sends mixed load through the real binary, on loopback, while instances die and return, the
// configuration reloads and the binary upgrades. docs/soak.md says what makes it fail.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

type options struct {
	sluice, io string
	duration   time.Duration
}

// patience bounds each request, and each wait for a process.
const patience = 30 * time.Second

func main() {
	log.SetFlags(0)
	log.SetPrefix("soak: ")
	if len(os.Args) == 4 && os.Args[1] == instanceCommand {
		log.Fatal(serveInstance(os.Args[2], os.Args[3]))
	}
	var o options
	flag.StringVar(&o.sluice, "sluice", "bin/sluice", "the binary to test")
	flag.StringVar(&o.io, "io", "auto", "its server.io, such as uring or poll")
	flag.DurationVar(&o.duration, "duration", 3*time.Minute, "how long the load lasts")
	flag.Parse()
	if o.duration < 5*time.Second || o.duration > time.Hour {
		log.Fatal("-duration is from 5s to 1h")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		log.Fatal("FAILED\n", err)
	}
	fmt.Println("\nPassed.")
}

func run(ctx context.Context, o options) (err error) {
	dir, err := os.MkdirTemp("", "sluice-soak")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil && ctx.Err() == nil {
			err = fmt.Errorf("%w\nThe gateway's log and configuration are in %s", err, dir)
		} else {
			_ = os.RemoveAll(dir)
		}
	}()
	r, err := newRig(dir)
	if err != nil {
		return err
	}
	defer r.close()
	if err := r.start(ctx, o); err != nil {
		return err
	}
	if err := r.gateway.reportIO(); err != nil {
		return err
	}
	return r.soak(ctx, o.duration)
}

func (r *rig) soak(ctx context.Context, duration time.Duration) error {
	fresh, err := r.gateway.usage()
	if err != nil {
		return err
	}
	peak, err := r.storm(ctx, duration)
	r.ledger.print(os.Stdout)
	if err = errors.Join(err, ctx.Err()); err != nil {
		return errors.Join(err, r.ledger.verdict())
	}
	rested, restErr := r.gateway.awaitRest(ctx, fresh)
	printUsage(fresh, peak, rested)
	if err = r.gateway.stop(ctx); err == nil {
		err = r.ledger.checkUnsent(<-r.unsent)
	}
	return errors.Join(r.ledger.verdict(), checkJournal(r.journal), restErr, err, r.gateway.checkLog())
}

// storm runs the load and the faults, and returns the last process's highest usage. Upgrades end at
// half time, since each would hide a leak.
func (r *rig) storm(ctx context.Context, duration time.Duration) (peak usage, err error) {
	loading, endLoad := context.WithCancel(ctx)
	defer endLoad()
	var load, faults sync.WaitGroup
	r.startClients(loading, &load)

	disturbing, endFaults := context.WithCancel(ctx)
	defer endFaults()
	var killErr, reloadErr error
	faults.Go(func() { killErr = repeat(disturbing, 700*time.Millisecond, func() error { return r.killOne(ctx) }) })
	faults.Go(func() { reloadErr = repeat(disturbing, 500*time.Millisecond, func() error { return r.reload(ctx) }) })

	firstHalf, cancel := context.WithTimeout(ctx, duration/2)
	defer cancel()
	if err = repeat(firstHalf, time.Second, func() error { return r.upgrade(ctx) }); err == nil {
		secondHalf, endHalf := context.WithCancel(ctx)
		load.Go(func() {
			pause(secondHalf, duration/2)
			endLoad()
			r.crowd(secondHalf)
			endHalf()
		})
		err = repeat(secondHalf, 100*time.Millisecond, func() error {
			now, err := r.gateway.usage()
			peak.raise(now)
			return err
		})
		endHalf()
	}
	endFaults()
	faults.Wait()
	endLoad()
	load.Wait()
	return peak, errors.Join(err, killErr, reloadErr)
}
