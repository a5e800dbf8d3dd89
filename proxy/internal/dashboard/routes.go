package dashboard

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
)

// scores are the orders besides that of matching. The highest comes first.
var scores = map[string]func(sample) uint64{
	"traffic": func(s sample) uint64 { return s.Requests() },
	"errors":  func(s sample) uint64 { return s.ServerErrors },
	"latency": func(s sample) uint64 { return uint64(s.Quantile(0.95)) },
}

type route struct {
	*entry
	Load load `json:"load"`
}

type routePage struct {
	paging
	Routes []route `json:"routes"`
}

// routes takes, besides a search, an exact id or service, for links from the other views.
func (d *Dashboard) routes(r *http.Request) (*routePage, error) {
	wanted, err := searchOf(r)
	if err != nil {
		return nil, err
	}
	id, service, score := r.FormValue("id"), r.FormValue("service"), scores[r.FormValue("sort")]
	if score == nil && r.FormValue("sort") != "" {
		return nil, errors.New("sort: expected traffic, errors or latency")
	}
	all := d.catalog.of(d.subject.Routes)
	var found []*entry
	for i := range all {
		if e := &all[i]; (id == "" || e.ID == id) && (service == "" || e.Service == service) && wanted.finds(e.text) {
			found = append(found, e)
		}
	}
	if score != nil {
		d.sortBy(score, found)
	}
	page := &routePage{Routes: []route{}}
	found, page.paging = cut(found, len(all), wanted.number)
	for _, e := range found {
		page.Routes = append(page.Routes, route{e, loadOf(d.history.recentOf(e.ID))})
	}
	return page, nil
}

func (d *Dashboard) sortBy(score func(sample) uint64, entries []*entry) {
	byID := map[string]uint64{}
	d.history.recent(func(id string, recent sample) { byID[id] = score(recent) })
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Or(cmp.Compare(byID[b.ID], byID[a.ID]), a.Position-b.Position) })
}
