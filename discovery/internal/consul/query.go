package consul

import (
	"context"
	"strconv"
	"time"

	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/remote"
)

const (
	blockFor = 55 * time.Second
	// minGap keeps a service that changes all the time from being read all the time.
	minGap = 250 * time.Millisecond
)

// query reads one path again and again.
type query struct {
	*session
	path, tag string
	polled    bool

	index uint64 // 0 while there is nothing to block on
	due   time.Time
}

// next returns at once the first time, and then when the reply may have changed.
func (q *query) next(ctx context.Context, target any) error {
	if !listing.Sleep(ctx, time.Until(q.due)) {
		return ctx.Err()
	}
	// With stale, any server answers, and so the catalog can be read while there is no leader.
	call := remote.Call{Server: q.server, Path: q.path, Header: "X-Consul-Token",
		Query: remote.Query("dc", q.settings.Datacenter, "ns", q.settings.Namespace, "tag", q.tag, "stale", "true")}
	if q.index > 0 && !q.polled {
		call.Query.Set("index", strconv.FormatUint(q.index, 10))
		call.Query.Set("wait", blockFor.String())
		call.Wait = blockFor + blockFor/16 // Consul adds up to that much
	} else {
		select {
		case q.reads <- struct{}{}:
			defer func() { <-q.reads }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	var err error
	if call.Secret, err = q.client.Token(); err != nil {
		return err
	}
	started := time.Now()
	header, err := q.client.JSON(ctx, call, target)
	index, noIndex := strconv.ParseUint(header.Get("X-Consul-Index"), 10, 64)
	q.due = started.Add(min(minGap, q.settings.Interval))
	switch {
	case err != nil || noIndex != nil || q.polled:
		q.index, q.due = 0, time.Now().Add(q.settings.Interval)
	case max(index, 1) < q.index: // the state was restored from a snapshot, or lost
		q.index = 0
	default:
		q.index = max(index, 1)
	}
	if header.Get("X-Consul-Results-Filtered-By-ACLs") == "true" {
		q.mu.Lock()
		q.filtered = true
		q.mu.Unlock()
	}
	return err
}
