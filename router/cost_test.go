package router

import (
	"strings"
	"testing"

	"sluice/chain/builtin"
	"sluice/conf"
)

func TestReadingsOfThePathDoNotRepeatOtherPredicates(t *testing.T) {
	calls := 0
	vocabulary := Vocabulary{Predicates: Predicates(), Filters: builtin.Filters()}
	vocabulary.Predicates["Counted"] = func(s *Setup) Predicate {
		holds := s.Bool("holds", false)
		return func(*Request) bool {
			calls++
			return holds
		}
	}
	for _, text := range []string{
		routesText(matching("Counted=false")+keyed, ""),
		routesText(matching("Counted=true", "Path=/other/**")+keyed, ""),
		routesText("filters = [{ name = 'ApiKey', args = { keys = 'k' }, when = ['Counted=true', 'Path=/other'] }]"),
		routesText("filters = [{ name = 'ApiKey', args = { keys = 'k' }, unless = ['Counted=true', 'Path=/**'] }]"),
	} {
		config, _ := conf.Parse("t.toml", []byte(text))
		table, faults := Compile(config, vocabulary)
		if err := faults.Err(); err != nil {
			t.Fatal(err)
		}
		calls = 0
		path := strings.Repeat("/a%2Fb", 100)
		if got := serve(t, table, request("GET "+path)); got != path || calls > 2 {
			t.Errorf("%s\n%d calls, and got %.20s", text, calls, got)
		}
	}
}

func TestManyReadingsPassWhereNoneCanMatter(t *testing.T) {
	path := strings.Repeat("/a%2Fb;c=d%3Be", 20)
	expectVerdicts(t, tableOf(t, ""), "GET ", map[string]string{"0": path})
	expectVerdicts(t, tableOf(t, matching("Path=/*/**")+keyed, keyed), "GET ", map[string]string{"0": path})
	expectVerdicts(t, tableOf(t, matching("Path=/*/**"), keyed), "GET ", map[string]string{"400": path})
	expectVerdicts(t, mustCompile(t, "ignored_paths = ['/x']\n"+routesText("")), "GET ", map[string]string{"400": path})
	table := tableOf(t, "filters = [{ name = 'ApiKey', args = { keys = 'k' }, when = ['Method=PUT'] }]")
	if got := serve(t, table, request("GET "+path)); got != path {
		t.Errorf("with a condition that reads no path, got %s", got)
	}
}

func TestAVersionInThePathCountsTheQueryAgainstTheBound(t *testing.T) {
	table := tableOf(t, "predicates = [{ name = 'Version', args = { version = '1', pathSegment = 0, queryParameter = 'v' } }]"+keyed, "")
	path := strings.Repeat("/a%2Fb", 100)
	expectVerdicts(t, table, "GET ", map[string]string{"1": path + "?a=1", "400": path + "?" + strings.Repeat("a=1&", 5000)})
}
