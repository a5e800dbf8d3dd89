package conf

import (
	"cmp"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Store is where the routes of the management API are kept.
type Store struct {
	// Path is the embedded store's file. With MongoDB, the file holds the last good copy.
	Path string
	// MongoDB, unless empty, is a connection string. It may hold a password.
	MongoDB, Database, Collection string
	// PollInterval is for a server without change streams. ReloadInterval is for one with them.
	PollInterval, ReloadInterval time.Duration
	// MaxRoutes is how far the management API fills the store.
	MaxRoutes int
	// ReadOnly keeps the management API from writing.
	ReadOnly bool
}

func (s *Store) decode(v value) {
	*s = Store{Path: defaultStorePath(v.file), MaxRoutes: 100_000}
	v.table(func(key func(string) value) {
		if path, ok := key("path").path(); ok {
			s.Path = path
		}
		key("max_routes").int(&s.MaxRoutes, 1, maxRoutes)
		key("read_only").bool(&s.ReadOnly)
		s.decodeMongoDB(key)
	})
}

// defaultStorePath is beside a file of Sluice's own. Spring's files lie among a program's sources,
// so theirs is in the working directory.
func defaultStorePath(config string) string {
	if slices.Contains([]string{".yml", ".yaml", ".properties"}, strings.ToLower(filepath.Ext(config))) {
		config = ""
	}
	return filepath.Join(filepath.Dir(config), "data", "routes.db")
}

func (s *Store) decodeMongoDB(key func(string) value) {
	address, database, collection := key("mongodb"), key("database"), key("collection")
	poll, reload := key("poll_interval"), key("reload_interval")
	if !address.present() {
		for _, setting := range []value{database, collection, poll, reload} {
			if setting.present() {
				setting.failf("this needs store.mongodb")
			}
		}
		return
	}
	if !address.string(&s.MongoDB) || s.MongoDB == "" { // "${MONGODB_URL:}" chooses the embedded store
		return
	}
	scheme, rest, _ := strings.Cut(s.MongoDB, "://")
	rest, options, _ := strings.Cut(rest, "?")
	firstOption, _, _ := strings.Cut(options, "=")
	hosts, path, _ := strings.Cut(rest, "/")
	named, err := url.PathUnescape(path)
	if (scheme != "mongodb" && scheme != "mongodb+srv") || hosts == "" || err != nil || strings.Contains(path+firstOption, "@") {
		address.failf(`expected "mongodb://user:password@host:27017/database", with any / ? @ or %% in the password percent-encoded`)
		return
	}
	s.Database, s.Collection = cmp.Or(named, "sluice"), "gwRoutes"
	if !database.string(&s.Database) {
		database = address
	}
	if s.Database == "" || len(s.Database) > 63 || strings.ContainsAny(s.Database, "/\\. \"$\x00") {
		database.failf(`a database's name has 1 to 63 bytes, without spaces or any of / \ . " $`)
	}
	if collection.string(&s.Collection) && (s.Collection == "" || strings.ContainsAny(s.Collection, "$\x00")) {
		collection.failf("a collection's name is not empty and has no $")
	}
	s.PollInterval, s.ReloadInterval = 500*time.Millisecond, 5*time.Minute
	poll.duration(&s.PollInterval)
	reload.duration(&s.ReloadInterval)
}
