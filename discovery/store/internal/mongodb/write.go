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
	undoPatience = 30 * time.Second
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

// plan puts the new documents last, so that the driver sends them in one batch.
func plan(ids []string, current map[string]bson.Raw, next map[string]string) (swaps []swap, err error) {
	var inserts []swap
	for _, id := range ids {
		w := swap{from: current[id]}
		if text, kept := next[id]; kept {
			if w.to, err = fromJSON(id, text, w.from); err != nil {
				return nil, fmt.Errorf("route %q: %w", id, err)
			}
		}
		switch {
		case bytes.Equal(w.from, w.to):
		case w.from == nil:
			inserts = append(inserts, w)
		default:
			swaps = append(swaps, w)
		}
	}
	return append(swaps, inserts...), nil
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

// apply stops at the first swap that the server refuses, but not at one that finds another document.
func apply(ctx context.Context, collection *mongo.Collection, swaps []swap) error {
	models := make([]mongo.WriteModel, len(swaps))
	for i, w := range swaps {
		models[i] = w.model()
	}
	result, err := collection.BulkWrite(ctx, models)
	if mongo.IsDuplicateKeyError(err) {
		return fmt.Errorf("%w: %w", errRaced, err)
	}
	if err == nil && result.InsertedCount+result.MatchedCount+result.DeletedCount < int64(len(swaps)) {
		return errRaced
	}
	return err
}

// applyOrUndo stands in for a transaction on a standalone server, which has none. It must know
// exactly which swaps happened: another writer may have made the very same change, which has to stay.
func applyOrUndo(ctx context.Context, collection *mongo.Collection, swaps []swap) error {
	hurried := collection.Clone(options.Collection().SetWriteConcern(writeconcern.W1()))
	for done := 0; ; done++ {
		batch, last := swaps[done:done+1], done == len(swaps)-1 || swaps[done].from == nil
		target := hurried
		if last { // the journal is written in order, so this wait covers the earlier swaps too
			batch, target = swaps[done:], collection
		}
		err := apply(ctx, target, batch)
		if refusal, refused := errors.AsType[mongo.BulkWriteException](err); refused && len(refusal.WriteErrors) > 0 {
			return undo(ctx, collection, swaps[:done+refusal.WriteErrors[0].Index], err)
		}
		switch {
		case errors.Is(err, errRaced):
			return undo(ctx, collection, swaps[:done], err)
		case err != nil:
			return undo(ctx, collection, swaps[:done+len(batch)], err)
		case last:
			return nil
		}
	}
}

// undo returns the cause if it takes back all of the swaps.
func undo(ctx context.Context, collection *mongo.Collection, swaps []swap, cause error) error {
	if len(swaps) == 0 {
		return cause
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoPatience)
	defer cancel()
	reversed := make([]swap, len(swaps))
	for i, w := range swaps {
		reversed[i] = swap{w.to, w.from}
	}
	if apply(ctx, collection, reversed) != nil {
		return errors.New("a part of the write may be stored, since it could not be undone after this: " + cause.Error())
	}
	return cause
}
