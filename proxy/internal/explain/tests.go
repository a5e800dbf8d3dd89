package explain

import (
	"errors"
	"net/http"
	"slices"

	"sluice/conf"
	"sluice/router"
)

const (
	// maxDraws is the most ways through weighted groups that one test is run for.
	maxDraws = 256
	// tries is how often a request is rehearsed while a filter fails with a 500, as a script does
	// that runs out of time on a busy machine.
	tries = 3
)

// Func explains a request, here or in a running gateway.
type Func func(Request) (*Report, error)

// Result is how a list of tests fared.
type Result struct {
	Passed, Failed int
	Faults         conf.Faults
}

func (r *Result) add(faults conf.Faults) {
	if r.Faults = append(r.Faults, faults...); len(faults) == 0 {
		r.Passed++
	} else {
		r.Failed++
	}
}

// TestAll runs the tests. The error means that the gateway could not be asked.
func TestAll(tests []conf.Test, explain Func) (result Result, err error) {
	for _, test := range tests {
		faults, err := runTest(test, explain)
		if err != nil {
			return result, err
		}
		result.add(faults)
	}
	return result, nil
}

// TestOffline runs a configuration's tests against the table, but for the live ones.
func TestOffline(config *conf.Config, table *router.Table) (result Result) {
	explainer := New(config, table)
	explainer.forTests = true
	ids := make(map[string]bool, len(table.Routes))
	for _, route := range table.Routes {
		ids[route.Definition.ID] = true
	}
	for _, test := range config.Tests {
		if test.Live {
			continue
		}
		faults, _ := runTest(test, explainer.Explain) // its only error is a BadRequest, which is a fault
		if id := expectedRoute(test); id != nil && !ids[id[0]] {
			faults.Addf(test.Place, "test %q: the file has no enabled route %q; if it comes from a store or a registry, set live = true", test.Name, id[0])
		}
		result.add(faults)
	}
	return result
}

// expectedRoute returns a list of the one id, or nil.
func expectedRoute(test conf.Test) []string {
	for _, expected := range test.Expect {
		if id, ok := expected.Want.(string); ok && expected.Key == "route" {
			return []string{id}
		}
	}
	return nil
}

// runTest returns what a test expects in vain. Chance has no part in it: a test that names a route is
// run with that route drawn, any other for every draw, and one that depends on the time must state it.
func runTest(test conf.Test, explain Func) (faults conf.Faults, err error) {
	request := Request{
		Method: test.Method, URL: test.URL, Headers: test.Headers, Body: test.Body, From: test.From, At: test.At,
		Reply: Reply{test.ReplyStatus, test.ReplyHeaders, test.ReplyBody},
	}
	draws := [][]string{expectedRoute(test)}
	for i := 0; i < len(draws) && len(faults) == 0; i++ {
		request.Draw = draws[i]
		report, err := patiently(explain, request)
		if bad, ok := errors.AsType[BadRequest](err); ok {
			faults.Addf(test.Place, "test %q: %v", test.Name, bad)
			break
		} else if err != nil {
			return nil, err
		}
		if report.Timed && test.At.IsZero() && !test.Live {
			faults.Addf(test.Place, "test %q: After, Before, Between or a token's expiry has a say in this request, so give the test a time, as in at = 2030-01-01T00:00:00Z", test.Name)
			break
		}
		if others := report.otherDraws(draws[i]); len(others) > 0 {
			if draws = append(draws, others...); len(draws) > maxDraws {
				faults.Addf(test.Place, "test %q: weighted groups give more than %d ways for this request; expect one route", test.Name, maxDraws)
			}
			continue
		}
		for _, expected := range test.Expect {
			if problem := report.disappoints(expected); problem != "" {
				faults.Addf(expected.Place, "test %q: %s", test.Name, problem)
			}
		}
	}
	return faults, nil
}

func patiently(explain Func, request Request) (*Report, error) {
	for try := 1; ; try++ {
		report, err := explain(request)
		if err != nil || try == tries || report.Response.Failure == nil || report.Response.Failure.Status != http.StatusInternalServerError {
			return report, err
		}
	}
}

// otherDraws extends the draw by each member of the first group that it leaves open.
func (r *Report) otherDraws(draw []string) (draws [][]string) {
	for _, hop := range r.Hops {
		if hop.Group == nil || slices.Contains(draw, hop.Route.ID) {
			continue
		}
		for _, member := range hop.Group.Members {
			draws = append(draws, append(slices.Clone(draw), member.ID))
		}
		break
	}
	return draws
}
