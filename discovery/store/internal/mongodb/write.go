package mongodb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"
)

const (
	maxAttempts  = 20
	undoPatience = 10 * time.Second
)

var errRaced = errors.New("others keep changing the same routes")

// swap puts one document in the place of another, if that is still as it was read. Nil is no document.
type swap struct{ from, to bson.Raw }

func (w swap) model() mongo.WriteModel {
	if w.from == nil {
		return mongo.NewInsertOneModel().SetDocument(w.to)
	}
	// The whole document is compared, since other writers keep no version in it.
	unchanged := bson.M{"_id": w.from.Lookup("_id"), "$expr": bson.M{"$eq": bson.A{"$$ROOT", bson.M{"$literal": w.from}}}}
	if w.to == nil {
		return mongo.NewDeleteOneModel().SetFilter(unchanged)
	}
	return mongo.NewReplaceOneModel().SetFilter(unchanged).SetReplacement(w.to)
}

// Update changes documents, and returns once most of the servers have that in their journals.
func (s *Store) Update(ctx context.Context, ids []string, change func(map[string]string) (map[string]string, error)) error {
	for attempt := 1; ; attempt++ {
		current, err := s.get(ctx, ids)
		if err != nil {
			return s.plain(err)
		}
		next, err := change(allToJSON(current))
		if err != nil {
			return err
		}
		swaps, err := plan(ids, current, next)
		if err == nil {
			err = s.commit(ctx, swaps)
		}
		if !errors.Is(err, errRaced) || attempt == maxAttempts {
			return s.plain(err)
		}
		time.Sleep(rand.N(time.Duration(attempt) * 5 * time.Millisecond))
	}
}

func plan(ids []string, current map[string]bson.Raw, next map[string]string) (swaps []swap, err error) {
	for _, id := range ids {
		w := swap{from: current[id]}
		if text, kept := next[id]; kept {
			if w.to, err = fromJSON(id, text, w.from); err != nil {
				return nil, fmt.Errorf("route %q: %w", id, err)
			}
		}
		if !bytes.Equal(w.from, w.to) {
			swaps = append(swaps, w)
		}
	}
	return swaps, nil
}

func (s *Store) commit(ctx context.Context, swaps []swap) error {
	collection, err := s.connect()
	switch {
	case err != nil || len(swaps) == 0:
		return err
	case len(swaps) == 1:
		return apply(ctx, collection, swaps)
	}
	var server struct{ SetName, Msg string }
	if err := collection.Database().RunCommand(ctx, bson.M{"isMaster": 1}).Decode(&server); err != nil {
		return err
	}
	if server.SetName == "" && server.Msg != "isdbgrid" {
		return applyOrUndo(ctx, collection, swaps)
	}
	session, err := collection.Database().Client().StartSession()
	if err != nil {
		return err
	}
	defer session.EndSession(ctx)
	_, err = session.WithTransaction(ctx, func(ctx context.Context) (any, error) { return nil, apply(ctx, collection, swaps) },
		options.Transaction().SetWriteConcern(writeconcern.Majority()))
	return err
}

func apply(ctx context.Context, collection *mongo.Collection, swaps []swap) error {
	models := make([]mongo.WriteModel, len(swaps))
	for i, w := range swaps {
		models[i] = w.model()
	}
	// Unordered, the driver sends each kind of write in one batch.
	result, err := collection.BulkWrite(ctx, models, options.BulkWrite().SetOrdered(false))
	if mongo.IsDuplicateKeyError(err) || (err == nil && result.InsertedCount+result.MatchedCount+result.DeletedCount < int64(len(swaps))) {
		return errRaced
	}
	return err
}

// applyOrUndo stands in for a transaction on a standalone server, which has none.
func applyOrUndo(ctx context.Context, collection *mongo.Collection, swaps []swap) error {
	err := apply(ctx, collection, swaps)
	if err == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoPatience)
	defer cancel()
	reversed := make([]swap, len(swaps))
	for i, w := range swaps {
		reversed[i] = swap{w.to, w.from}
	}
	// The swaps that did not happen find nothing to undo, which looks like a race.
	if undoErr := apply(ctx, collection, reversed); undoErr != nil && !errors.Is(undoErr, errRaced) {
		return fmt.Errorf("a part of the write may be stored, since undoing it failed: %w", undoErr)
	}
	return err
}
