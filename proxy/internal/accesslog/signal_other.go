//go:build !unix

package accesslog

// reopenOnSignal does nothing where there is no SIGUSR1. A reload still reopens the file.
func reopenOnSignal(*sink) {}
