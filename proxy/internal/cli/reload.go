package cli

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"sluice/conf"
	"sluice/proxy/internal/filewatch"
	"sluice/proxy/internal/secret"
)

// maxLogged is the most faults or warnings that one load writes to the log.
const maxLogged = 50

type reloadFigures struct {
	succeeded, failed           atomic.Uint64
	lastOK, loadedAt            atomic.Uint64
	restartNeeded, staleScripts atomic.Uint64
	upgradesFailed              atomic.Uint64
}

func (r *reloadFigures) write(w io.Writer) {
	metrics.WriteCounterUint64(w, `sluice_config_reloads_total{result="success"}`, r.succeeded.Load())
	metrics.WriteCounterUint64(w, `sluice_config_reloads_total{result="failure"}`, r.failed.Load())
	metrics.WriteGaugeUint64(w, "sluice_config_last_reload_successful", r.lastOK.Load())
	metrics.WriteGaugeUint64(w, "sluice_config_last_reload_success_timestamp_seconds", r.loadedAt.Load())
	metrics.WriteGaugeUint64(w, "sluice_config_settings_awaiting_restart", r.restartNeeded.Load())
	metrics.WriteCounterUint64(w, "sluice_upgrades_failed_total", r.upgradesFailed.Load())
	metrics.WriteGaugeUint64(w, "sluice_lua_scripts_stale", r.staleScripts.Load())
}

// startWatching returns the channel that tells of saves. It is nil if there will be none.
func (proc *process) startWatching() <-chan struct{} {
	if proc.origin.path == "" {
		return nil
	}
	var err error
	if proc.watcher, err = filewatch.New(func(name string) bool { return strings.EqualFold(filepath.Ext(name), ".lua") }); err != nil {
		proc.log.Warn("cannot watch files; reload with SIGHUP", "cause", err)
		return nil
	}
	proc.watch(nil)
	return proc.watcher.Changed
}

// watch follows the configuration and the files that it names.
func (proc *process) watch(named []string) {
	if proc.watcher == nil {
		return
	}
	if err := proc.watcher.Watch(append(slices.Clone(named), proc.origin.path)...); err != nil {
		proc.log.Warn("cannot watch every folder on the way to the configuration; if a save goes unnoticed, reload with SIGHUP", "cause", err)
	}
}

func (proc *process) reload() {
	config, faults := proc.origin.load()
	if config != nil && config.Empty {
		faults.Addf(conf.Place{File: proc.origin.path}, "the file is empty")
	}
	var loaded compiled
	var err error
	proc.routes.Compiling(func() {
		if loaded, err = proc.program.compile(config, faults); err == nil {
			err = loaded.failedTests().Err()
		}
	})
	if err == nil {
		err = proc.observers.configure(config, proc.log)
	}
	if err != nil {
		proc.refused(config, err)
		return
	}
	waiting := needRestart(proc.started, config)
	// A token that was dropped for a loopback address must not open the listener that is still running.
	if config.Admin.Token != "" || !slices.Contains(waiting, "admin.listen") {
		proc.token.Store(&config.Admin.Token)
	}
	proc.file.Store(&loaded)
	proc.routes.SetFile(config, loaded.table)
	for _, fault := range loaded.staleScripts {
		proc.log.Error("a script does not compile; its last good version keeps running", "at", fault.Place.String(), "cause", fault.Message)
	}
	proc.reloads.staleScripts.Store(uint64(len(loaded.staleScripts)))
	proc.loaded(config)
	proc.reloads.restartNeeded.Store(uint64(len(waiting)))
	for _, key := range waiting {
		proc.log.Warn("a changed setting needs a restart; the old value stays in force", "key", key)
	}
	proc.log.Info("reloaded", "file", proc.origin.path, "routes", len(loaded.table.Routes))
	proc.reloads.succeeded.Add(1)
}

func (proc *process) loaded(config *conf.Config) {
	proc.watch(config.Files)
	for _, warning := range config.Warnings[:min(len(config.Warnings), maxLogged)] {
		proc.log.Warn(warning.Message, "at", warning.Place.String())
	}
	proc.reloads.lastOK.Store(1)
	proc.reloads.loadedAt.Store(uint64(time.Now().Unix()))
}

func (proc *process) refused(config *conf.Config, err error) {
	if config != nil {
		proc.watch(config.Files) // the fault may be in one of those
	}
	faults, placed := errors.AsType[conf.Faults](err)
	if !placed {
		faults.Addf(conf.Place{File: proc.origin.path}, "%s", secret.Text(err.Error()))
	}
	shown := faults[:min(len(faults), maxLogged)]
	for _, fault := range shown {
		proc.log.Error(fault.Message, "at", fault.Place.String())
	}
	proc.routes.FileRefused(shown.Error())
	proc.log.Error("reload failed; the previous configuration keeps serving", "file", proc.origin.path, "faults", len(faults))
	proc.reloads.lastOK.Store(0)
	proc.reloads.failed.Add(1)
}

func needRestart(running, next *conf.Config) (keys []string) {
	if !slices.Equal(running.Server.Listen, next.Server.Listen) {
		keys = append(keys, "server.listen")
	}
	if !slices.Equal(running.Server.TLS.Listen, next.Server.TLS.Listen) {
		keys = append(keys, "server.tls.listen")
	}
	if running.Server.IO != next.Server.IO {
		keys = append(keys, "server.io")
	}
	if running.Server.PIDFile != next.Server.PIDFile {
		keys = append(keys, "server.pid_file")
	}
	if running.Admin.Listen != next.Admin.Listen {
		keys = append(keys, "admin.listen")
	}
	store := next.Store
	if store.MaxRoutes, store.ReadOnly = running.Store.MaxRoutes, running.Store.ReadOnly; store != running.Store {
		keys = append(keys, "store")
	}
	return keys
}
