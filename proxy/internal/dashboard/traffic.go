package dashboard

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	// nowSamples make up the figures that stand for the present.
	nowSamples = 5
	topRoutes  = 8
)

// ranges are the stretches that the charts show, with the time that one point stands for.
var ranges = map[string]struct{ length, step time.Duration }{
	"1m":  {time.Minute, interval},
	"5m":  {5 * time.Minute, 2 * interval},
	"15m": {15 * time.Minute, 10 * time.Second},
	"1h":  {time.Hour, 30 * time.Second},
}

// load is a sample as the page takes it. Times are in milliseconds.
type load struct {
	To           int64   `json:"to"`
	Seconds      float64 `json:"seconds"`
	Requests     uint64  `json:"requests"`
	ClientErrors uint64  `json:"clientErrors"`
	ServerErrors uint64  `json:"serverErrors"`
	P50          float32 `json:"p50"`
	P95          float32 `json:"p95"`
	P99          float32 `json:"p99"`
}

func loadOf(s sample) load {
	quantile := func(share float64) float32 { return float32(s.Quantile(share).Microseconds()) / 1000 }
	return load{
		s.to.UnixMilli(), s.to.Sub(s.from).Round(time.Millisecond).Seconds(),
		s.Requests(), s.ClientErrors, s.ServerErrors, quantile(0.5), quantile(0.95), quantile(0.99),
	}
}

type routeLoad struct {
	ID   string `json:"id"` // empty for requests without a route
	Load load   `json:"load"`
}

type traffic struct {
	Seconds       float64     `json:"seconds"`
	Points        []load      `json:"points"`
	Now           load        `json:"now"`
	RecentSeconds float64     `json:"recentSeconds"`
	Busiest       []routeLoad `json:"busiest"`
	Failing       []routeLoad `json:"failing"`
}

func (d *Dashboard) traffic(r *http.Request) (*traffic, error) {
	shown, known := ranges[r.FormValue("range")]
	if !known {
		return nil, errors.New("range: expected 1m, 5m, 15m or 1h")
	}
	t := &traffic{Seconds: shown.length.Seconds(), Points: []load{}, Now: loadOf(d.history.latest(nowSamples))}
	for _, span := range d.history.spans(int(shown.length/interval)+1, int(shown.step/interval)) {
		if point := loadOf(span); t.Now.To-point.To <= shown.length.Milliseconds() { // a paused process has older ones
			t.Points = append(t.Points, point)
		}
	}
	var busiest, failing podium
	t.RecentSeconds = d.history.recent(func(id string, recent sample) {
		busiest.offer(scored{id, recent.Requests()})
		failing.offer(scored{id, recent.ServerErrors})
	}).Seconds()
	t.Busiest, t.Failing = d.loads(busiest), d.loads(failing)
	return t, nil
}

func (d *Dashboard) loads(top podium) []routeLoad {
	loads := make([]routeLoad, len(top))
	for i, route := range top {
		loads[i] = routeLoad{route.id, loadOf(d.history.recentOf(route.id))}
	}
	return loads
}

type scored struct {
	id    string
	score uint64
}

// podium keeps the routes with the highest scores above 0, the highest first.
type podium []scored

func (p *podium) offer(route scored) {
	at, _ := slices.BinarySearchFunc(*p, route, func(a, b scored) int {
		return cmp.Or(cmp.Compare(b.score, a.score), strings.Compare(a.id, b.id))
	})
	if route.score > 0 && at < topRoutes {
		*p = slices.Insert((*p)[:min(len(*p), topRoutes-1)], at, route)
	}
}
