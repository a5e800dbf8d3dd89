// Package dashboard is the operator's page on the admin listener, and the calls that feed it.
//
// Those calls are private to the page. Each answers with a screenful, so that its size does not
// grow with the table.
package dashboard

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/gateway"
	"sluice/proxy/internal/merge"
)

const (
	pageSize  = 50
	maxSearch = 1000 // bytes
)

// Subject is what the dashboard reports on.
type Subject struct {
	Gateway *gateway.Gateway
	Routes  *merge.Merger
	Version string
	// Breakers gives each one's state by its name.
	Breakers func() map[string]string
	Pending  func() Pending
}

// Pending counts what the last reload could not take up.
type Pending struct {
	Settings uint64 `json:"settings"` // that need a restart
	Scripts  uint64 `json:"scripts"`  // that do not compile
}

// Dashboard keeps the recent traffic, and answers the page.
type Dashboard struct {
	subject Subject
	started time.Time
	history *history
	catalog catalog
}

// Start records traffic until the gateway drains or closes.
func Start(subject Subject) *Dashboard {
	d := &Dashboard{subject: subject, started: time.Now(), history: newHistory(subject.Gateway.RouteStats())}
	go d.history.record(subject.Gateway.Ready)
	return d
}

// Mounts returns the handlers. Those of the page itself are public, so that it can ask for the token.
func (d *Dashboard) Mounts() []admin.Mount {
	return []admin.Mount{
		{Pattern: "GET /{$}", Handler: serveAsset, Public: true},
		{Pattern: "GET /dashboard/{file}", Handler: serveAsset, Public: true},
		{Pattern: "GET /dashboard/data/status", Handler: answer(d.status)},
		{Pattern: "GET /dashboard/data/traffic", Handler: answer(d.traffic)},
		{Pattern: "GET /dashboard/data/routes", Handler: answer(d.routes)},
		{Pattern: "GET /dashboard/data/services", Handler: answer(d.services)},
	}
}

// answer sends what the function returns as JSON. Its error is a fault in the request.
func answer[T any](respond func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		value, err := respond(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // it fails only if the caller has left
	}
}

// search asks for one page of the items that have all the words.
type search struct {
	words  []string
	number int
}

func searchOf(r *http.Request) (s search, err error) {
	text := r.FormValue("q")
	if len(text) > maxSearch {
		return s, fmt.Errorf("the search is longer than %d bytes", maxSearch)
	}
	if page := r.FormValue("page"); page != "" {
		if s.number, err = strconv.Atoi(page); err != nil || s.number < 1 {
			return s, fmt.Errorf("page: expected a whole number from 1, not %.20q", page)
		}
	}
	s.words = strings.Fields(strings.ToLower(text))
	return s, nil
}

// finds takes a text in lower case.
func (s search) finds(text string) bool {
	for _, word := range s.words {
		if !strings.Contains(text, word) {
			return false
		}
	}
	return true
}

// paging places a page among all that was found.
type paging struct {
	Total int `json:"total"`
	Found int `json:"found"`
	Page  int `json:"page"`
	Size  int `json:"size"`
}

// cut returns the wanted page, or the last one if there are fewer.
func cut[T any](found []T, total, number int) ([]T, paging) {
	number = max(min(number, (len(found)+pageSize-1)/pageSize), 1)
	return found[(number-1)*pageSize : min(number*pageSize, len(found))], paging{total, len(found), number, pageSize}
}
