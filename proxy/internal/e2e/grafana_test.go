//go:build linux && integration

package e2e

import (
	"encoding/json"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

type prometheus struct {
	*testing.T
	url string
}

func startPrometheus(t *testing.T, target, token string) prometheus {
	folder, address := t.TempDir(), freeAddress(t)
	settings := save(t, filepath.Join(folder, "prometheus.yml"), fmt.Sprintf(`
scrape_configs:
  - job_name: sluice
    scrape_interval: 1s
    authorization: { credentials: %q }
    static_configs: [{ targets: [%q] }]
`, token, strings.TrimPrefix(target, "http://")))
	launch(t, need(t, "prometheus"), "--config.file", settings, "--storage.tsdb.path", folder+"/data", "--web.listen-address", address)
	eventually(t, "Prometheus is ready", func() bool { return strings.HasPrefix(fetch("http://"+address+"/-/ready"), "200") })
	return prometheus{t, "http://" + address + "/api/v1/"}
}

// grafanaVariables are filled in as Grafana does with "All" chosen.
var grafanaVariables = strings.NewReplacer("$job", "sluice", "$instance", ".*", "$route", ".*", "$__rate_interval", "1m")

// lacks says what a query lacks to draw a panel, or nothing. A query that does not parse ends the test.
func (p prometheus) lacks(query, legend string) string {
	var answer struct {
		Data struct {
			Result []struct {
				Metric map[string]string
				Value  [2]any
			}
		}
	}
	p.get("query?query="+url.QueryEscape(grafanaVariables.Replace(query)), &answer)
	labels := regexp.MustCompile(`{{(\w+)}}`).FindAllStringSubmatch(legend, -1)
	for _, series := range answer.Data.Result {
		drawn := series.Value[1] != "NaN"
		for _, label := range labels {
			drawn = drawn && series.Metric[label[1]] != ""
		}
		if drawn {
			return ""
		}
	}
	return fmt.Sprintf("%s gives no number with the labels of %q: %v", query, legend, answer.Data.Result)
}

func (p prometheus) get(path string, answer any) {
	p.Helper()
	body, ok := strings.CutPrefix(fetch(p.url+path), "200 ")
	if !ok {
		p.Fatalf("%s: %s", path, body)
	}
	must(p.T, json.Unmarshal([]byte(body), answer))
}

func TestIntegrationGrafanaQueriesOnPrometheus(t *testing.T) {
	need(t, "prometheus")
	var board struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr, LegendFormat string }
		}
	}
	must(t, json.Unmarshal([]byte(page(t, "docs/grafana.json")), &board))
	const token = "for-the-scraper"
	gateway := run(t, saveConfig(t, troubledConfig(t, token)))
	server := startPrometheus(t, gateway.admin, token)

	// Each selector is asked alone too, since "or" would hide one that finds nothing.
	selectors, wanting := regexp.MustCompile(`\w+{[^}]*}`), map[string]string{}
	for _, panel := range board.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			for _, selector := range selectors.FindAllString(target.Expr, -1) {
				wanting[selector] += ""
			}
			wanting[target.Expr] += target.LegendFormat
		}
	}
	if len(wanting) < len(board.Panels) || len(board.Panels) == 0 {
		t.Fatalf("read %d queries in %d panels", len(wanting), len(board.Panels))
	}
	for deadline := time.Now().Add(patience); len(wanting) > 0; <-time.After(500 * time.Millisecond) {
		sendMixedTraffic(gateway)
		late := time.Now().After(deadline)
		for query, legend := range wanting {
			if lack := server.lacks(query, legend); lack == "" {
				delete(wanting, query)
			} else if late {
				t.Error(lack)
			}
		}
		if late {
			return
		}
	}

	for _, variable := range board.Templating.List {
		if variable.Type != "query" {
			continue
		}
		parts := regexp.MustCompile(`^label_values\((.+), (\w+)\)$`).FindStringSubmatch(grafanaVariables.Replace(variable.Query))
		if parts == nil {
			t.Fatalf("cannot read %s", variable.Query)
		}
		var values struct{ Data []string }
		if server.get("label/"+parts[2]+"/values?match[]="+url.QueryEscape(parts[1]), &values); len(values.Data) == 0 {
			t.Errorf("%s gives no values", variable.Query)
		}
	}
}
