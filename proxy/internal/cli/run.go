package cli

import (
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/filewatch"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/handover"
	"sluice/proxy/internal/merge"
	"sluice/proxy/internal/netio"
)

// process is a gateway with its admin listener and the file that it follows.
type process struct {
	*gateway.Gateway
	program *Program
	log     *slog.Logger
	admin   *admin.Server // nil while it is off
	origin  origin
	watcher *filewatch.Watcher // nil where the system has none to give

	file      atomic.Pointer[compiled] // the last good one
	routes    *merge.Merger
	started   *conf.Config // its settings that need a restart are the ones in force
	token     atomic.Pointer[string]
	reloads   reloadFigures
	observers observers
	sockets   *handover.Sockets
	upgraded  <-chan error // nil unless an upgrade is under way
}

func (p *Program) runCommand(flags *flag.FlagSet) action {
	from := p.originFlags(flags)
	return withoutArguments(func() error { return p.serve(from(), func(*process) {}) })
}

// serve runs until a signal ends it. It calls ready once the listeners are open.
func (p *Program) serve(from origin, ready func(*process)) error {
	stop, hangUp, upgrade := make(chan os.Signal, 2), make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM, os.Interrupt)
	signal.Notify(hangUp, syscall.SIGHUP)
	handover.Notify(upgrade)
	signal.Ignore(syscall.SIGPIPE) // or a log pipe that closes would end the process
	defer signal.Stop(stop)
	defer signal.Stop(hangUp)
	defer signal.Stop(upgrade)

	proc := &process{program: p, log: p.logger(), origin: from}
	saved := proc.startWatching() // before the first read, so that no save is missed
	defer proc.close()
	if err := proc.start(); err != nil {
		return err
	}
	if err := proc.sockets.Ready(); err != nil {
		proc.drain(stop) // it may have taken connections already
		return err
	}
	ready(proc)
	var delayed <-chan time.Time // nil until the shutdown delay begins
	for {
		select {
		case <-saved:
			proc.reload()
		case <-hangUp:
			proc.reload()
		case <-upgrade:
			if delayed != nil {
				proc.log.Warn("no upgrade during a shutdown")
				continue
			}
			proc.beginUpgrade()
		case err := <-proc.upgraded:
			if proc.endUpgrade(err) {
				proc.drain(stop)
				return nil
			}
		case <-stop:
			if delayed != nil {
				proc.log.Info("stopped")
				return nil
			}
			delayed = proc.beginShutdown()
		case <-delayed:
			proc.drain(stop)
			return nil
		}
	}
}

// beginShutdown fails the readiness probe, and returns the channel that tells when to drain.
func (proc *process) beginShutdown() <-chan time.Time {
	proc.MarkUnready()
	proc.sockets.Close() // an upgrade that is under way must not outlive the signal
	config, _ := proc.routes.Current()
	delay := config.Server.ShutdownDelay
	if delay > 0 {
		proc.log.Info("not ready, and serving until the shutdown delay ends; a second signal stops at once", "delay", delay)
	}
	return time.After(delay)
}

func (proc *process) start() error {
	loaded, err := proc.program.compile(proc.origin.load())
	if err == nil {
		err = loaded.failedTests().Err()
	}
	if err != nil {
		return err
	}
	proc.file.Store(&loaded)
	proc.started = loaded.config
	proc.token.Store(&loaded.config.Admin.Token)
	if proc.routes, err = merge.New(proc.origin.path, loaded.config, loaded.table, proc.program.Sources, proc.log); err != nil {
		return err
	}
	if proc.sockets, err = handover.New(loaded.config.Server.PIDFile); err != nil {
		return err
	} else if proc.sockets.Inherited() && !proc.routes.StartedWhole() {
		return errNotWhole
	}
	if err := proc.observers.configure(loaded.config, proc.log); err != nil {
		return err
	}
	// Whatever can fail comes before the first connection is taken, which an older process could have served.
	var adminSocket net.Listener
	if address := loaded.config.Admin.Listen; address != "" {
		if adminSocket, err = proc.sockets.Listen(address); err != nil {
			return fmt.Errorf("admin.listen: %w", err)
		}
	}
	network, err := netio.Open(loaded.config.Server.IO, runtime.GOMAXPROCS(0))
	if err != nil {
		return fmt.Errorf(`server.io = %q: %w; "auto" takes whatever works here`, loaded.config.Server.IO, err)
	}
	network.Sockets = proc.sockets.Listen
	config, table := proc.routes.Current()
	if proc.Gateway, err = gateway.Start(network, config, table, proc.log, proc.observers.list()...); err != nil {
		return err
	}
	proc.routes.Start(proc.Apply)
	proc.loaded(loaded.config)
	if adminSocket != nil {
		proc.admin = admin.Start(adminSocket, proc, proc.log, proc.mounts()...)
	}
	return nil
}

func (proc *process) drain(stop <-chan os.Signal) {
	proc.sockets.Close() // or the kernel would go on queueing clients
	proc.log.Info("draining; a second signal ends it at once")
	hurry, drained := make(chan struct{}), make(chan struct{})
	go func() {
		select {
		case <-stop:
			close(hurry)
		case <-drained:
		}
	}()
	proc.Drain(hurry)
	close(drained)
	proc.log.Info("stopped")
}

func (proc *process) close() {
	if proc.admin != nil {
		proc.admin.Close()
	}
	if proc.routes != nil {
		proc.routes.Close()
	}
	if proc.Gateway != nil {
		proc.Close()
	}
	proc.observers.close()
	if proc.watcher != nil {
		proc.watcher.Close()
	}
}

func (proc *process) AdminToken() string { return *proc.token.Load() }
