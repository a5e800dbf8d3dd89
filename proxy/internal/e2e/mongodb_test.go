//go:build linux && integration

package e2e

import (
	"context"
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

// mongod is a real server, which a test may stop and start again.
type mongod struct {
	*process
	args      []string
	address   string
	client    *mongo.Client
	databases int
}

func startMongod(t *testing.T, replicated bool) *mongod {
	m := &mongod{address: freeAddress(t)}
	_, port, _ := net.SplitHostPort(m.address)
	m.args = []string{peer(t, "mongod"), "--dbpath", t.TempDir(), "--bind_ip", "127.0.0.1", "--port", port, "--nounixsocket", "--quiet",
		"--setParameter", "enableTestCommands=1", "--setParameter", "shutdownTimeoutMillisForSignaledShutdown=0"}
	if replicated {
		m.args = append(m.args, "--replSet", "rs0", "--oplogSize", "64")
	}
	var err error
	m.client, err = mongo.Connect(options.Client().ApplyURI("mongodb://" + m.address).SetDirect(true).SetServerSelectionTimeout(patience))
	must(t, err)
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = m.client.Disconnect(ctx)
	})
	if m.process = launch(t, m.args...); replicated {
		m.command(bson.D{{Key: "replSetInitiate", Value: bson.M{"_id": "rs0", "members": bson.A{bson.M{"_id": 0, "host": m.address}}}}})
	}
	m.awaitPrimary()
	return m
}

func (m *mongod) command(command bson.D) {
	m.Helper()
	must(m.T, m.client.Database("admin").RunCommand(m.Context(), command).Err())
}

func (m *mongod) awaitPrimary() {
	eventually(m.T, "MongoDB takes writes", func() bool {
		var hello struct{ IsWritablePrimary bool }
		return m.client.Database("admin").RunCommand(m.Context(), bson.M{"hello": 1}).Decode(&hello) == nil && hello.IsWritablePrimary
	})
}

func (m *mongod) stop() {
	must(m.T, m.cmd.Process.Signal(syscall.SIGTERM))
	m.exitCode()
}

func (m *mongod) startAgain() {
	m.process = launch(m.T, m.args...)
	m.awaitPrimary()
}

// newStore returns an empty collection, and a configuration for it.
func (m *mongod) newStore(more ...string) (*mongo.Collection, string) {
	m.databases++
	name := fmt.Sprint("db", m.databases)
	return m.client.Database(name).Collection("gwRoutes"), managed(append(more, fmt.Sprintf("mongodb = 'mongodb://%s/%s'", m.address, name))...)
}

// springDocument is a route as Spring Data writes it.
func springDocument(id any, path, filter, text string) bson.D {
	return bson.D{
		{Key: "_id", Value: id}, {Key: "uri", Value: "no://op"}, {Key: "order", Value: int32(0)}, {Key: "metadata", Value: bson.M{}},
		{Key: "predicates", Value: bson.A{bson.M{"name": "Path", "args": bson.M{"_genkey_0": path}}}},
		{Key: "filters", Value: bson.A{bson.M{"name": filter, "args": bson.D{{Key: "_genkey_0", Value: "200"}, {Key: "_genkey_1", Value: text}}}}},
		{Key: "createdAt", Value: time.Now()}, {Key: "_class", Value: "example.MongoRouteDefinition"},
	}
}

func TestIntegrationMongoDB(t *testing.T) {
	for name, replicated := range map[string]bool{"replica set": true, "standalone": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := startMongod(t, replicated)
			storeSuite(t, func(t *testing.T) string {
				_, text := server.newStore()
				return saveConfig(t, text)
			})
			t.Run("a bulk write that the server refuses in part", func(t *testing.T) { mongoUndoesABulkWrite(t, server) })
			t.Run("two gateways converge", func(t *testing.T) { mongoGatewaysConverge(t, server, replicated) })
		})
	}
}

func mongoUndoesABulkWrite(t *testing.T, server *mongod) {
	collection, text := server.newStore()
	must(t, collection.Database().CreateCollection(t.Context(), collection.Name(), options.CreateCollection().SetValidator(bson.M{"_id": bson.M{"$ne": "refused"}})))
	p := run(t, saveConfig(t, text))
	p.expectManaged("201", "POST /routes/a", answering("a", "old"))
	p.expectManaged("503", "POST /routes", arrayOf(answering("a", "new"), answering("b", "new"), answering("refused", "new")))
	p.expectManaged("200", "POST /refresh", "")
	expectFetch(t, "200 old", p.url+"/a")
	expectFetch(t, "404", p.url+"/b")
}

func mongoGatewaysConverge(t *testing.T, server *mongod, replicated bool) {
	var settings []string
	if replicated {
		settings = []string{"poll_interval = '1h'"} // so that only the change stream can bring news
	}
	collection, text := server.newStore(settings...)
	put := func(document bson.D) {
		t.Helper()
		_, err := collection.ReplaceOne(t.Context(), document[:1], document, options.Replace().SetUpsert(true))
		must(t, err)
	}
	objectID := bson.NewObjectID()
	put(springDocument(objectID, "/spring", "Respond", "one"))
	pathOfB := saveConfig(t, text)
	a, b := run(t, saveConfig(t, text)), run(t, pathOfB)
	both := func(want, path string) {
		t.Helper()
		began := time.Now()
		a.awaitServed(want, path)
		b.awaitServed(want, path)
		t.Logf("%s gave %s on both after %s", path, want, time.Since(began).Round(time.Millisecond))
	}
	expectFetch(t, "200 one", b.url+"/spring")

	etag := a.expectManaged("201", "POST /routes/api", answering("api", "one"))
	both("200 one", "/api")
	b.expectManaged("201", "POST /routes/api", answering("api", "two"), "If-Match", etag)
	both("200 two", "/api")
	_, err := collection.UpdateByID(t.Context(), objectID, bson.M{"$set": bson.M{"filters.0.args._genkey_1": "two"}})
	must(t, err)
	both("200 two", "/spring")
	a.expectManaged("201", "POST /routes/"+objectID.Hex(), answering("spring", "three"))
	if count, err := collection.CountDocuments(t.Context(), bson.M{"_id": objectID, "_class": "example.MongoRouteDefinition", "filters.args._genkey_1": "three"}); err != nil || count != 1 {
		t.Errorf("Spring's document was not replaced in its own form: %d, %v", count, err)
	}
	both("200 three", "/spring")

	put(springDocument(objectID, "/spring", "Nonsense", "four"))
	put(springDocument(7, "/seven", "Respond", "seven"))
	put(springDocument("gone", "/gone", "Respond", "here"))
	both("200 here", "/gone")
	if refused := b.sourceState(1).Refused; len(refused) != 2 || !refused[0].Serving && !refused[1].Serving {
		t.Errorf("got %+v", refused)
	}
	both("200 three", "/spring")
	_, err = collection.DeleteOne(t.Context(), bson.M{"_id": "gone"})
	must(t, err)
	both("404", "/gone")

	server.stop()
	a.expectMetric(`sluice_source_up{source="store"} 0`)
	a.expectManaged("503", "POST /routes/lost", answering("lost", "x"))
	b.killAndWait()
	b = run(t, pathOfB)
	for _, p := range []*process{a, b} {
		expectFetch(t, "200 two", p.url+"/api")
		expectFetch(t, "200 three", p.url+"/spring")
		expectFetch(t, "404", p.url+"/gone")
	}
	if state := b.sourceState(1); state.Up || state.Kind != "mongodb" || !strings.Contains(state.Error, "no primary answers") {
		t.Errorf("got %+v", state)
	}

	server.startAgain()
	put(springDocument("after", "/after", "Respond", "restart"))
	both("200 restart", "/after")
	both("200 three", "/spring")
	a.expectMetric(`sluice_source_up{source="store"} 1`)
	expectFetch(t, "404", a.url+"/lost")

	must(t, collection.Drop(t.Context()))
	both("404", "/api")
	b.expectManaged("200", "POST /routes", arrayOf(answering("api", "anew"), answering("other", "anew")))
	both("200 anew", "/api")
	must(t, collection.Database().Drop(t.Context()))
	both("404", "/other")
}

func TestIntegrationMongoDBStreamThatBreaks(t *testing.T) {
	t.Parallel()
	server := startMongod(t, true)
	collection, text := server.newStore("poll_interval = '1h'")
	p := run(t, saveConfig(t, text))
	p.expectManaged("201", "POST /routes/a", answering("a", "a"))
	const cursorNotFound, historyLost = 43, 286
	for _, c := range []struct{ code, failures int }{{cursorNotFound, 0}, {historyLost, 1}} { // the first can be resumed
		var armed struct{ Count int }
		admin := server.client.Database("admin")
		must(t, admin.RunCommand(t.Context(), bson.D{{Key: "configureFailPoint", Value: "failCommand"}, {Key: "mode", Value: bson.M{"times": 1}},
			{Key: "data", Value: bson.M{"failCommands": bson.A{"getMore"}, "errorCode": c.code, "appName": "sluice"}}}).Decode(&armed))
		server.command(bson.D{{Key: "waitForFailPoint", Value: "failCommand"}, {Key: "timesEntered", Value: armed.Count + 1}, {Key: "maxTimeMS", Value: patience.Milliseconds()}})
		for _, id := range []string{fmt.Sprint("meanwhile", c.code), fmt.Sprint("afterwards", c.code)} {
			_, err := collection.InsertOne(t.Context(), springDocument(id, "/"+id, "Respond", id))
			must(t, err)
			p.awaitServed("200 "+id, "/"+id)
		}
		p.expectMetric(fmt.Sprint(`sluice_source_failures_total{source="store"} `, c.failures))
	}

	quiet := run(t, saveConfig(t, text+"reload_interval = '1ms'"))
	reads := map[time.Time]bool{}
	eventually(t, "a quiet collection is read again and again", func() bool {
		reads[quiet.sourceState(1).LastSuccess] = true
		return len(reads) > 3
	})
}

func TestIntegrationMongoDBWithALogin(t *testing.T) {
	t.Parallel()
	server := startMongod(t, false)
	server.command(bson.D{{Key: "createUser", Value: "edge"}, {Key: "pwd", Value: "hunter2/@"}, {Key: "roles", Value: bson.A{bson.M{"role": "readWrite", "db": "gw"}}}})
	server.stop()
	server.args = append(server.args, "--auth")
	server.startAgain()
	with := func(password string) *process {
		return run(t, saveConfig(t, managed(fmt.Sprintf("mongodb = 'mongodb://edge:%s@%s/gw?authSource=admin'", password, server.address))))
	}
	right, wrong := with("hunter2%2F%40"), with("hunter2")
	right.expectManaged("200", "POST /routes", arrayOf(answering("a", "a"), answering("b", "b")))
	refusal, _ := wrong.manage("POST /routes/a", answering("a", "a"))
	sources, _ := wrong.manage("GET /sources", "")
	if !strings.HasPrefix(refusal, "503") || !strings.Contains(sources, "Authentication failed") || strings.Contains(refusal+sources+wrong.printed()+right.printed(), "hunter2") {
		t.Errorf("got %s and %s", refusal, sources)
	}
}
