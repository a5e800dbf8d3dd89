// Package mongodb is the route store in a MongoDB collection, in the form that Spring Data gives it.
package mongodb

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"sluice/conf"
)

const (
	pageSize     = 1000
	maxDocuments = 1_000_000
	// reachPatience is how long a call looks for a server, unless the connection string says otherwise.
	reachPatience = 2 * time.Second
)

// Store is one collection.
type Store struct {
	settings        conf.Store
	hosts, password string

	mu         sync.Mutex
	collection *mongo.Collection // nil until the first call
	texts      map[uint64]string // the JSON of what All last read, by the hash of its BSON
}

// New checks the connection string, but does not connect.
func New(settings conf.Store) (*Store, error) {
	scheme, authority, _ := strings.Cut(settings.MongoDB, "://")
	if end := strings.IndexAny(authority, "/?"); end >= 0 {
		authority = authority[:end]
	}
	at := strings.LastIndexByte(authority, '@')
	s := &Store{settings: settings, hosts: authority[at+1:]}
	_, s.password, _ = strings.Cut(authority[:max(at, 0)], ":")
	if scheme == "mongodb" { // the other scheme needs DNS, which may be down
		if err := s.options().Validate(); err != nil {
			return nil, fmt.Errorf("store.mongodb: %w", s.plain(err))
		}
	}
	return s, nil
}

func (s *Store) String() string {
	return fmt.Sprintf("mongodb://%s/%s.%s", s.hosts, s.settings.Database, s.settings.Collection)
}

func (s *Store) options() *options.ClientOptions {
	durable := writeconcern.Majority()
	durable.Journal = new(true)
	return options.Client().SetAppName("sluice").SetServerSelectionTimeout(reachPatience).SetConnectTimeout(reachPatience).
		ApplyURI(s.settings.MongoDB).
		SetReadPreference(readpref.Primary()).SetWriteConcern(durable) // a secondary would undo a write for a while
}

func (s *Store) connect() (*mongo.Collection, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.collection == nil {
		client, err := mongo.Connect(s.options())
		if err != nil {
			return nil, err
		}
		s.collection = client.Database(s.settings.Database).Collection(s.settings.Collection)
	}
	return s.collection, nil
}

// Close ends the connections.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.collection != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = s.collection.Database().Client().Disconnect(ctx)
	}
}

// plain makes a driver's error fit for a log or a reply.
func (s *Store) plain(err error) error {
	if err == nil {
		return nil
	}
	text := err.Error()
	if _, quoted, found := strings.Cut(text, "current topology: "); found {
		text = "no primary answers"
		if _, cause, found := strings.Cut(quoted, "Last error: "); found {
			cause, _, _ = strings.Cut(cause, " }")
			text += ": " + cause
		}
	}
	if s.password != "" {
		text = strings.ReplaceAll(text, s.password, "******")
	}
	return errors.New("MongoDB: " + text)
}

// All returns every document. It reads them in pages.
func (s *Store) All(ctx context.Context) (map[string]string, error) {
	s.mu.Lock()
	known := s.texts
	s.mu.Unlock()
	documents, texts := make(map[string]string, len(known)), make(map[uint64]string, len(known))
	// One cursor, since paging by "greater than the last _id" would stop where the ids change type.
	err := s.find(ctx, bson.D{}, func(document bson.Raw) error {
		sum := hash(document)
		text, converted := known[sum]
		if !converted {
			text = toJSON(document)
		}
		if documents[routeID(document.Lookup("_id"))], texts[sum] = text, text; len(documents) > maxDocuments {
			return fmt.Errorf("the collection has more than %d documents", maxDocuments)
		}
		return nil
	})
	if err != nil {
		return nil, s.plain(err)
	}
	s.mu.Lock()
	s.texts = texts
	s.mu.Unlock()
	return documents, nil
}

// Get returns those of the documents that exist.
func (s *Store) Get(ctx context.Context, ids []string) (map[string]string, error) {
	found, err := s.get(ctx, ids)
	return allToJSON(found), s.plain(err)
}

func (s *Store) get(ctx context.Context, ids []string) (map[string]bson.Raw, error) {
	found := map[string]bson.Raw{}
	for page := range slices.Chunk(ids, pageSize) {
		var keys bson.A
		for _, id := range page {
			if keys = append(keys, id); isObjectID(id) {
				keys = append(keys, documentKey(id))
			}
		}
		err := s.find(ctx, bson.M{"_id": bson.M{"$in": keys}}, func(document bson.Raw) error {
			found[routeID(document.Lookup("_id"))] = slices.Clone(document)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (s *Store) find(ctx context.Context, filter any, each func(bson.Raw) error) error {
	collection, err := s.connect()
	if err != nil {
		return err
	}
	cursor, err := collection.Find(ctx, filter, options.Find().SetSort(bson.M{"_id": 1}).SetBatchSize(pageSize))
	if err != nil {
		return err
	}
	defer cursor.Close(ctx)
	for cursor.Next(ctx) {
		if err := each(cursor.Current); err != nil {
			return err
		}
	}
	return cursor.Err()
}
