// Package discovery is where routes come from besides the configuration file.
package discovery

import (
	"context"

	"sluice/conf"
)

// Source supplies routes while the gateway runs.
type Source interface {
	// Watch calls publish with all of the source's routes, at first and after each change, until
	// the context ends. Publish never blocks, and keeps the slice. If Watch returns an error, the
	// last routes keep serving and Watch is called again after a pause.
	//
	// The routes' text is taken as it is: placeholders in it are not expanded.
	Watch(ctx context.Context, publish func([]conf.Route)) error
}

// Static is a source of routes that never change.
type Static []conf.Route

// Watch publishes the routes.
func (s Static) Watch(_ context.Context, publish func([]conf.Route)) error {
	publish(s)
	return nil
}
