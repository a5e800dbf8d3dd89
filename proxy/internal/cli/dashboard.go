package cli

import (
	"strings"

	"sluice/chain/builtin"
	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/dashboard"
	"sluice/proxy/internal/profile"
)

// dashboardMounts starts the dashboard's history, and returns its handlers and the profiler's.
func (proc *process) dashboardMounts() []admin.Mount {
	var build strings.Builder
	_ = (&Program{Stdout: &build}).version() // a Builder does not fail
	board := dashboard.Start(dashboard.Subject{
		Gateway:  proc.Gateway,
		Routes:   proc.routes,
		Version:  strings.TrimSpace(build.String()),
		Breakers: func() map[string]string { return builtin.Breakers(proc.program.Vocabulary.State) },
		Pending: func() dashboard.Pending {
			return dashboard.Pending{Settings: proc.reloads.restartNeeded.Load(), Scripts: proc.reloads.staleScripts.Load()}
		},
	})
	return append(board.Mounts(), profile.Mounts()...)
}
