package mongodb

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

const (
	// The server holds a request for events up to idleWait. One that takes silenceLimit is given up.
	idleWait     = time.Second
	silenceLimit = 5 * time.Second
	// pollSpell is how long Watch polls before it asks for a stream again.
	pollSpell = time.Minute
)

// Watch follows the change stream, or polls where there is none to be had.
func (s *Store) Watch(ctx context.Context, changed func(ids []string)) error {
	for ctx.Err() == nil {
		stream, err := s.openStream(ctx)
		refusal, refused := errors.AsType[mongo.CommandError](err)
		switch refused = refused && refusal.Code != 0; {
		case err == nil:
			err = s.follow(ctx, stream, changed)
		case refused && s.resumeToken != nil: // most likely, the oplog no longer reaches back to it
			s.resumeToken, err = nil, nil
		case refused: // a standalone server, or a user who may only read and write
			err = s.poll(ctx, changed)
		}
		if err != nil {
			return s.plain(err)
		}
	}
	return ctx.Err()
}

func (s *Store) openStream(ctx context.Context) (*mongo.ChangeStream, error) {
	collection, err := s.connect()
	if err != nil {
		return nil, err
	}
	// An event is only a cue to read the document again, so a late one cannot bring an old version back.
	keysOnly := mongo.Pipeline{{{Key: "$project", Value: bson.M{"documentKey": 1, "operationType": 1}}}}
	settings := options.ChangeStream().SetMaxAwaitTime(idleWait).SetBatchSize(pageSize)
	if s.resumeToken != nil {
		settings.SetResumeAfter(s.resumeToken)
	}
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	return collection.Watch(ctx, keysOnly, settings)
}

// follow returns nil when the stream has ended because the collection was dropped or renamed.
func (s *Store) follow(ctx context.Context, stream *mongo.ChangeStream, changed func(ids []string)) error {
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = stream.Close(ctx)
	}()
	// The stream is open before anything is read, so that no write falls between the two.
	if s.resumeToken == nil {
		changed(nil)
	} else {
		changed([]string{})
	}
	for reloaded := time.Now(); ; {
		ids, everything := nextBatch(ctx, stream)
		if err := stream.Err(); err != nil || stream.ID() == 0 {
			if failure, ok := errors.AsType[mongo.CommandError](err); err == nil || (ok && failure.HasErrorLabel("NonResumableChangeStreamError")) {
				s.resumeToken = nil
			}
			return err
		}
		if everything || time.Since(reloaded) >= s.settings.ReloadInterval {
			changed(nil)
			reloaded = time.Now()
		} else if len(ids) > 0 {
			changed(ids)
		}
		s.resumeToken = slices.Clone(stream.ResumeToken())
	}
}

// nextBatch takes the events of one reply. Everything is true if one of them names no route.
func nextBatch(ctx context.Context, stream *mongo.ChangeStream) (ids []string, everything bool) {
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	for stream.TryNext(ctx) {
		if key := stream.Current.Lookup("documentKey", "_id"); isRouteID(key) {
			ids = append(ids, routeID(key))
		} else {
			everything = true
		}
		if stream.RemainingBatchLength() == 0 {
			break
		}
	}
	return ids, everything
}

// poll returns nil after a while, since the server may have become a replica set.
func (s *Store) poll(ctx context.Context, changed func(ids []string)) error {
	for began := time.Now(); time.Since(began) < pollSpell; {
		changed(nil)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(s.settings.PollInterval):
		}
	}
	return nil
}
