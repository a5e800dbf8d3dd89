package cli

import (
	"errors"
	"os"
)

var errNotWhole = errors.New("the store or a registry did not answer, so this process would serve less than the running one")

// beginUpgrade starts the new binary. Its outcome arrives on proc.upgraded.
func (proc *process) beginUpgrade() {
	if proc.upgraded != nil {
		proc.log.Warn("an upgrade is already under way")
		return
	}
	proc.log.Info("upgrading", "binary", os.Args[0])
	outcome := make(chan error, 1)
	proc.upgraded = outcome
	// The new process must find all that was acknowledged.
	if err := proc.routes.PauseWrites(); err != nil {
		outcome <- err
		return
	}
	go func() { outcome <- proc.sockets.Pass() }()
}

// endUpgrade reports whether the new binary has taken over.
func (proc *process) endUpgrade(err error) bool {
	if proc.upgraded = nil; err != nil {
		proc.routes.ResumeWrites()
		proc.reloads.upgradesFailed.Add(1)
		proc.log.Error("the upgrade failed; this process keeps serving", "cause", err)
		return false
	}
	// Probes and scrapes now go to the new process, which must not be taken for one that drains.
	if proc.admin != nil {
		proc.admin.Close()
	}
	proc.log.Info("upgraded")
	return true
}
