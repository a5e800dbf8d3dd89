package dashboard

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
	"weak"

	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/merge"
	"sluice/router"
)

// catalogLife is how long a catalog outlasts its last reader.
const catalogLife = time.Minute

// catalog holds the served routes as text. It is made once for each table that someone looks at.
type catalog struct {
	mu      sync.Mutex
	table   weak.Pointer[router.Table]
	entries []entry
	expiry  *time.Timer
}

// entry is a route with its secrets masked, so that a search cannot guess at them either.
type entry struct {
	ID         string      `json:"id"`
	Position   int         `json:"position"`
	Order      int         `json:"order"`
	URI        string      `json:"uri"`
	Service    string      `json:"service"`
	Source     string      `json:"source"`
	At         string      `json:"at"`
	Predicates []string    `json:"predicates"`
	Filters    []string    `json:"filters"`
	Metadata   [][2]string `json:"metadata"`

	text string // all of it, in lower case
}

// of returns the entries in the order of matching. Do not change them.
func (c *catalog) of(routes *merge.Merger) []entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, table := routes.Current(); c.table.Value() != table {
		live := routes.Live(func(string) bool { return true }) // if this is newer, the next call makes it again
		c.table, c.entries = weak.Make(table), make([]entry, len(live))
		for i := range live {
			c.entries[i] = entryOf(live[i])
		}
	}
	if c.expiry == nil {
		c.expiry = time.AfterFunc(catalogLife, c.forget)
	}
	c.expiry.Reset(catalogLife)
	return c.entries
}

func (c *catalog) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.table, c.entries = weak.Pointer[router.Table]{}, nil
}

func entryOf(live merge.Live) entry {
	masked := live.Masked()
	e := entry{
		ID: masked.ID, Position: live.Compiled.Rank + 1, Order: masked.Order, URI: masked.URI, Service: masked.Endpoint.Service, Source: live.Source,
		Predicates: definition.Lines(masked.Predicates), Filters: definition.Lines(masked.Filters), Metadata: [][2]string{},
	}
	if live.Source == "file" {
		e.At = masked.Place.String()
	}
	words := slices.Concat([]string{e.ID, e.URI, e.Source}, e.Predicates, e.Filters)
	for _, key := range slices.Sorted(maps.Keys(masked.Metadata)) {
		value := metadataText(masked.Metadata[key])
		e.Metadata, words = append(e.Metadata, [2]string{key, value}), append(words, key+"="+value)
	}
	e.text = strings.ToLower(strings.Join(words, "\n"))
	return e
}

func metadataText(value any) string {
	if text, isText := value.(string); isText {
		return text
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	if encoder.SetEscapeHTML(false); encoder.Encode(value) != nil {
		return fmt.Sprint(value)
	}
	return strings.TrimSpace(text.String())
}
