package dashboard

import (
	"net/http"
	"time"
)

// status is what every view shows: who answers, and whether anything is wrong.
type status struct {
	Version     string  `json:"version"`
	Listen      string  `json:"listen"`
	Now         int64   `json:"now"` // the browser's clock may differ
	Uptime      float64 `json:"uptime"`
	Draining    bool    `json:"draining"`
	Connections int64   `json:"connections"`
	Routes      int     `json:"routes"`

	Services     int `json:"services"`
	Unserved     int `json:"unserved"` // services without an instance that is up
	Instances    int `json:"instances"`
	InstancesUp  int `json:"instancesUp"`
	Breakers     int `json:"breakers"`
	OpenBreakers int `json:"openBreakers"` // also the half-open ones

	ReloadError    string   `json:"reloadError"`
	FailingSources []string `json:"failingSources"` // but for the file
	RefusedRoutes  int      `json:"refusedRoutes"`
	Pending        Pending  `json:"pending"`
}

func (d *Dashboard) status(*http.Request) (*status, error) {
	g := d.subject.Gateway
	_, table := g.Current()
	s := &status{
		Version: d.subject.Version, Listen: g.Addr().String(), Now: time.Now().UnixMilli(), Uptime: time.Since(d.started).Seconds(),
		Draining: !g.Ready(), Connections: g.OpenConnections(), Routes: len(table.Routes),
		FailingSources: []string{}, Pending: d.subject.Pending(),
	}
	for _, service := range d.survey() {
		s.Services, s.Instances, s.InstancesUp = s.Services+1, s.Instances+len(service.states), s.InstancesUp+service.up
		if service.up == 0 {
			s.Unserved++
		}
	}
	for _, state := range d.subject.Breakers() {
		if s.Breakers++; state != closed {
			s.OpenBreakers++
		}
	}
	for _, source := range d.subject.Routes.Sources() {
		if s.RefusedRoutes += len(source.Refused); source.Kind == "file" {
			s.ReloadError = source.Error
		} else if !source.Up || source.CopyError != "" {
			s.FailingSources = append(s.FailingSources, source.Name)
		}
	}
	return s, nil
}
