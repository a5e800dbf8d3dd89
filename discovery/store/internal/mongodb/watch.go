package mongodb

import (
	"context"
	"errors"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

const (
	// The server holds a request for events up to idleWait. One that takes silenceLimit is given up.
	idleWait     = time.Second
	silenceLimit = 5 * time.Second
	// askAgain is the longest time until a server that refused a stream is asked again.
	askAgain = 2 * time.Second
)

// Watch follows the change stream, or polls where the server refuses one: a standalone does, and so
// does any to a user who may only read and write.
func (s *Store) Watch(ctx context.Context, changed func(ids []string)) error {
	var polled time.Time
	for ctx.Err() == nil {
		stream, err := s.openStream(ctx)
		if refusal, ok := errors.AsType[mongo.CommandError](err); ok && refusal.Code != 0 {
			if time.Since(polled) >= s.settings.PollInterval {
				changed(nil)
				polled = time.Now()
			}
			select {
			case <-ctx.Done():
			case <-time.After(min(time.Until(polled.Add(s.settings.PollInterval)), askAgain)):
			}
			continue
		}
		if err == nil {
			err = s.follow(ctx, stream, changed)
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
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	return collection.Watch(ctx, keysOnly, options.ChangeStream().SetMaxAwaitTime(idleWait).SetBatchSize(pageSize))
}

// follow returns nil when the stream has ended because the collection was dropped or renamed.
//
// After a lost connection or an election, the driver resumes the stream from its last token. Where
// that fails, a new stream and a full read make up for whatever was missed, however long ago.
func (s *Store) follow(ctx context.Context, stream *mongo.ChangeStream, changed func(ids []string)) error {
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = stream.Close(ctx)
	}()
	// The stream is open before anything is read, so that no write falls between the two.
	changed(nil)
	for reloaded := time.Now(); ; {
		ids, everything := nextBatch(ctx, stream)
		if err := stream.Err(); err != nil || stream.ID() == 0 {
			return err
		}
		if everything || time.Since(reloaded) >= s.settings.ReloadInterval {
			changed(nil)
			reloaded = time.Now()
		} else if len(ids) > 0 {
			changed(ids)
		}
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
