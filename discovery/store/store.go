// Package store keeps route definitions durably: in a file, or in MongoDB for a fleet. It does not
// look into them. docs/management.md describes both formats.
package store

import (
	"context"

	"sluice/conf"
	"sluice/discovery/store/internal/embedded"
	"sluice/discovery/store/internal/mongodb"
)

// Store holds a JSON object for each route id. Several processes may use one at once.
type Store interface {
	// All returns every document.
	All(ctx context.Context) (map[string]string, error)
	// Get returns those of the documents that exist.
	Get(ctx context.Context, ids []string) (map[string]string, error)
	// Update hands change those of the documents that exist, and durably puts its result in their
	// place, all or nothing: an id that the result lacks is deleted. If another writer gets in
	// between, change is called again. An error from change is returned as it is.
	Update(ctx context.Context, ids []string, change func(current map[string]string) (map[string]string, error)) error
	// Watch calls changed with the ids of the documents that may have changed, or with nil if any
	// may have, until it fails or the context ends. Its first call says that the store is in reach,
	// and covers all that happened since the last All.
	Watch(ctx context.Context, changed func(ids []string)) error
	// String says what and where the store is, without a password.
	String() string
	Close()
}

// Open returns the configured store and, if that is on another machine, a local one for a copy of
// it. It neither connects nor creates a file.
func Open(settings conf.Store) (store, localCopy Store, err error) {
	if settings.MongoDB == "" {
		return embedded.New(settings.Path, "routes"), nil, nil
	}
	remote, err := mongodb.New(settings)
	if err != nil {
		return nil, nil, err
	}
	return remote, embedded.New(settings.Path, "copy of "+remote.String()), nil
}
