package conf

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func TestStoreSettings(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "etc/data/routes.db .",
		"path = 'r.db'":                      "etc/r.db .",
		"mongodb = '${SLUICE_UNSET:}'":       "etc/data/routes.db .",
		"mongodb = 'mongodb://a:1,b:2/?x=/'": "etc/data/routes.db sluice.gwRoutes",
		"mongodb = 'mongodb+srv://u:p@a/db'": "etc/data/routes.db db.gwRoutes",

		"mongodb = 'mongodb://a/db'\ndatabase = 'd'\ncollection = 'c'": "etc/data/routes.db d.c",

		"mongodb = 'u:hunter2@a/db'":                "t.toml:2: store.mongodb: expected",
		"mongodb = 'mongodb://u:hunter2/x@a/db'":    "percent-encoded",
		"mongodb = 'mongodb://u:hunter2?x@a/db'":    "percent-encoded",
		"mongodb = 'mongodb://a/d.b'":               "t.toml:2: store.mongodb: a database's name",
		"mongodb = 'mongodb://a'\ncollection = '$'": "t.toml:3: store.collection: a collection's name",
		"collection = 'c'":                          "store.collection: this needs store.mongodb",
		"max_routes = 0":                            "store.max_routes: expected a whole number from 1",
	} {
		config, faults := Parse("etc/t.toml", []byte("[store]\n"+text))
		got := fmt.Sprintf("%s %s.%s", filepath.ToSlash(config.Store.Path), config.Store.Database, config.Store.Collection)
		if len(faults) > 0 {
			got = faults.Error()
		}
		if !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	if got := filepath.ToSlash(defaultStorePath("src/main/resources/application.YML")); got != "data/routes.db" {
		t.Errorf("got %s", got)
	}
}
