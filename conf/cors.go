package conf

import (
	"math"
	"slices"

	"sluice/conf/internal/tomltree"
)

// CORSFilter is the name of the filter that cors tables stand for.
const CORSFilter = "Cors"

// The first CORS filter that applies decides, so a route's comes before the global ones.
const (
	routeCORS  = math.MinInt32
	globalCORS = math.MinInt32 + 1
)

// cors reads one table or a list of them. Their keys are the filter's arguments, and paths its condition.
func (v value) cors(order int) (specs []Spec) {
	tables := []value{v}
	if !v.present() || v.node.Kind != tomltree.Table {
		tables = v.items()
	}
	for _, table := range tables {
		if table.node.Kind != tomltree.Table {
			table.mismatch(`a table, such as { allowed_origins = ["https://example.org"] }`)
			continue
		}
		spec, paths := Spec{Name: CORSFilter, Place: table.place(), Order: &order}, Spec{Name: "Path", Place: table.place()}
		spec.flatten(table, "")
		if !table.check(spec.expandArgs()) {
			continue
		}
		spec.Args = slices.DeleteFunc(spec.Args, func(arg Arg) bool {
			if arg.Key == "paths" {
				arg.Key = ""
				paths.Args = append(paths.Args, arg)
			}
			return arg.Key == ""
		})
		if len(paths.Args) > 0 {
			spec.When = []Spec{paths}
		}
		specs = append(specs, spec)
	}
	return specs
}
