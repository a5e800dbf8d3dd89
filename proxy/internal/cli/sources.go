package cli

import (
	"slices"

	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/manage"
	"sluice/proxy/internal/merge"
	"sluice/router"
)

// NamedSource is a source of routes with its name in the log.
type NamedSource = merge.NamedSource

// mounts are the admin listener's handlers, besides its probes and metrics.
func (proc *process) mounts() []admin.Mount {
	api := &manage.API{
		Routes:     proc.routes,
		Instances:  proc.Instances,
		Vocabulary: func() router.Vocabulary { return proc.file.Load().vocabulary },
	}
	return slices.Concat(api.Mounts(), proc.explainMounts(), proc.dashboardMounts())
}
