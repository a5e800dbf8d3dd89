package tracing

import (
	"strings"
	"testing"

	"sluice/conf"
)

func TestSettings(t *testing.T) {
	for table, want := range map[string]string{
		`endpoint = "https://me:pw@a.org/"`:               "https://me:pw@a.org/v1/traces",
		`endpoint = "http://a.org/otlp/traces"`:           "http://a.org/otlp/traces",
		`endpoint = "http://a.org:4317"`:                  "4317 is the usual port for OTLP over gRPC",
		`sample_ratio = 1`:                                "name the collector",
		`endpoint = "a.org:4318"`:                         "expected the collector's URL",
		`endpoint = "http://a", sample_ratio = 5`:         "a number from 0 to 1",
		`endpoint = "http://a", sample_ratio = nan`:       "a number from 0 to 1",
		`endpoint = "http://a", headers.Key = "a\nb"`:     "without control characters",
		`endpoint = "http://a", propagation = "b3-multi"`: `did you mean "b3multi"?`,
	} {
		config, faults := conf.Parse("f", []byte("tracing = { "+table+" }"))
		if got := config.Tracing.Endpoint + faults.Error() + config.Warnings.Error(); !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", table, got, want)
		}
	}
}
