package cli

import (
	"flag"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/VictoriaMetrics/metrics"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/conf"
	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/filewatch"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/merge"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/stats"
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
}

func (p *Program) runCommand(flags *flag.FlagSet) action {
	from := originFlags(flags)
	return withoutArguments(func() error { return p.serve(from(), func(*process) {}) })
}

// serve runs until a signal ends it. It calls ready once the listeners are open.
func (p *Program) serve(from origin, ready func(*process)) error {
	stop, hangUp := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM, os.Interrupt)
	signal.Notify(hangUp, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // or a log pipe that closes would end the process
	defer signal.Stop(stop)
	defer signal.Stop(hangUp)

	proc := &process{program: p, log: p.logger(), origin: from}
	saved := proc.startWatching() // before the first read, so that no save is missed
	defer proc.close()
	if err := proc.start(); err != nil {
		return err
	}
	ready(proc)
	for {
		select {
		case <-saved:
			proc.reload()
		case <-hangUp:
			proc.reload()
		case <-stop:
			proc.drain(stop)
			return nil
		}
	}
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
	network, err := netio.Open(loaded.config.Server.IO, runtime.GOMAXPROCS(0))
	if err != nil {
		return fmt.Errorf(`server.io = %q: %w; "auto" takes whatever works here`, loaded.config.Server.IO, err)
	}
	if err := proc.observers.configure(loaded.config, proc.log); err != nil {
		network.Close()
		return err
	}
	config, table := proc.routes.Current()
	if proc.Gateway, err = gateway.Start(network, config, table, proc.log, proc.observers.list()...); err != nil {
		return err
	}
	proc.routes.Start(proc.Apply)
	proc.loaded(loaded.config)
	if address := loaded.config.Admin.Listen; address != "" {
		ln, err := net.Listen("tcp", address)
		if err != nil {
			return fmt.Errorf("admin.listen: %w", err)
		}
		proc.admin = admin.Start(ln, proc, proc.log, proc.mounts()...)
	}
	return nil
}

func (proc *process) drain(stop <-chan os.Signal) {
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

func (proc *process) WriteMetrics(w io.Writer) {
	proc.Gateway.WriteMetrics(w)
	proc.reloads.write(w)
	proc.routes.WriteMetrics(w)
	writeResilience(w, proc.program.Vocabulary.State)
	proc.observers.writeMetrics(w)
	for name, tally := range proc.program.Vocabulary.Tallies.All() {
		for outcome := chain.Success; outcome <= chain.Failed; outcome++ {
			metrics.WriteCounterUint64(w, fmt.Sprintf(`sluice_filter_outcomes_total{%s,outcome="%s"}`, stats.Label("filter", name), outcome), tally.Sum(outcome))
		}
	}
}

func writeResilience(w io.Writer, state *chain.State) {
	breakers := builtin.Breakers(state)
	for _, name := range slices.Sorted(maps.Keys(breakers)) {
		for _, possible := range []string{"closed", "open", "half_open"} {
			var holds uint64
			if breakers[name] == possible {
				holds = 1
			}
			metrics.WriteGaugeUint64(w, fmt.Sprintf(`sluice_breaker_state{%s,state="%s"}`, stats.Label("name", name), possible), holds)
		}
	}
	sent, overBudget := builtin.Retries(state)
	metrics.WriteCounterUint64(w, `sluice_retries_total{result="sent"}`, sent)
	metrics.WriteCounterUint64(w, `sluice_retries_total{result="over_budget"}`, overBudget)
}
