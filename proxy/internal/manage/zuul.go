package manage

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/merge"
	"sluice/proxy/internal/secret"
)

// byPattern has what show makes of each pattern, in the order of matching, for its first route.
func (a *API) byPattern(show func(route merge.Live, pattern string) any) definition.Object {
	object, seen := definition.Object{}, map[string]bool{}
	for _, route := range a.Routes.Live(everything) {
		if route.Metadata["listed"] == false { // such as the twin for Zuul's /zuul servlet path
			continue
		}
		patterns := []string{"/**"}
		for _, spec := range route.Compiled.Definition.Predicates {
			if spec.Name == "Path" {
				patterns, _ = listed(spec)
			}
		}
		for _, pattern := range patterns {
			if !seen[pattern] {
				seen[pattern], object = true, append(object, definition.Member{Key: pattern, Value: show(route, pattern)})
			}
		}
	}
	return object
}

func location(route merge.Live) string { return cmp.Or(route.Endpoint.Service, secret.Text(route.URI)) }

func (a *API) zuulRoutes(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, a.byPattern(func(route merge.Live, _ string) any { return location(route) }))
}

func (a *API) zuulRefresh(w http.ResponseWriter, r *http.Request) {
	a.refresh(w, r)
	a.zuulRoutes(w, r)
}

type zuulRoute struct {
	ID                     string   `json:"id"`
	FullPath               string   `json:"fullPath"`
	Location               string   `json:"location"`
	Path                   string   `json:"path"`
	Prefix                 string   `json:"prefix,omitempty"`
	Retryable              bool     `json:"retryable"`
	SensitiveHeaders       []string `json:"sensitiveHeaders,omitempty"`
	CustomSensitiveHeaders bool     `json:"customSensitiveHeaders"`
	PrefixStripped         bool     `json:"prefixStripped"`
}

func (a *API) zuulDetails(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, a.byPattern(func(route merge.Live, pattern string) any {
		z := zuulRoute{ID: route.ID, FullPath: pattern, Location: location(route), Path: pattern}
		z.Retryable = slices.ContainsFunc(slices.Concat(route.Config.DefaultFilters, route.Filters), func(f conf.Spec) bool { return f.Name == "Retry" })
		for _, filter := range route.Filters {
			switch filter.Name {
			case "StripPrefix", "ReplacePrefix":
				z.strip(conf.NewArgs(filter).Int("parts", 1, 0, math.MaxInt16))
			case "RemoveHeaders":
				for _, name := range conf.NewArgs(filter).Words("names") {
					z.SensitiveHeaders = append(z.SensitiveHeaders, strings.ToLower(name))
				}
			}
		}
		// Zuul lists them only where a route has its own.
		if slices.Equal(z.SensitiveHeaders, []string{"cookie", "set-cookie", "authorization"}) {
			z.SensitiveHeaders = nil
		}
		z.PrefixStripped, z.CustomSensitiveHeaders = z.Prefix != "", len(z.SensitiveHeaders) > 0
		return z
	}))
}

// strip moves segments from the path to the prefix.
func (z *zuulRoute) strip(count int) {
	if segments := strings.SplitAfterN(z.Path[1:], "/", count+1); len(segments) > count {
		z.Path = "/" + segments[count]
		z.Prefix = strings.TrimSuffix(z.FullPath, z.Path)
	}
}

type zuulFilter struct {
	Class    string `json:"class"`
	Order    int    `json:"order"`
	Disabled bool   `json:"disabled"`
	Static   bool   `json:"static"`
}

// zuulFilters lists the filters that every route has, under each of Zuul's types that they act as.
func (a *API) zuulFilters(w http.ResponseWriter, _ *http.Request) {
	byType := map[string][]zuulFilter{}
	a.Routes.SharedFilters().Visit(func(step *chain.Step, order, _, _ int) {
		for kind, has := range map[string]bool{
			"pre": step.Pre != nil, "route": step.Around != nil, "post": step.Post != nil || step.Done != nil, "error": step.Error != nil,
		} {
			if has {
				byType[kind] = append(byType[kind], zuulFilter{step.Name, order, step.Disabled, true})
			}
		}
	})
	reply(w, http.StatusOK, byType)
}
