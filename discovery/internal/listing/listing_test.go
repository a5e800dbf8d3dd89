package listing

import (
	"math"
	"slices"
	"strings"
	"testing"
)

func TestWholeWeights(t *testing.T) {
	check := func(weights []float64, want ...int) {
		t.Helper()
		var instances []Instance
		for _, weight := range weights {
			instances = append(instances, Instance{Weight: weight})
		}
		if got := WholeWeights(instances); !slices.Equal(got, want) {
			t.Errorf("%v: got %v, want %v", weights, got, want)
		}
	}
	check(nil)
	check([]float64{20, 10}, 20, 10)
	check([]float64{0.5, 0.5}, 1, 1)
	check([]float64{0.3, 0.1, 1}, 3, 1, 10)
	check([]float64{0.001, 0.002}, 1, 2)
	check([]float64{10000, 5000}, 2, 1)
	check([]float64{math.MaxFloat64, 0.01}, 1000, 1)
	check([]float64{math.SmallestNonzeroFloat64}, 1)
}

func TestBadEntriesAreLeftOutAlone(t *testing.T) {
	down := At("a", 1, false)
	down.Down = true
	list, notes := Answer{Services: []Service{
		{Name: "shop", Instances: []Instance{down, At("::1", 2, false), At("a", 0, false), At("a\r\nX: y", 1, false), At("", 1, false)}},
		{Name: "SHOP", Instances: []Instance{At("a", 1, false)}},
		{Name: "**"}, {Name: "{x}"}, {Name: "a/b"}, {Name: ".."}, {Name: ""},
	}}.List()
	if up := list["shop"].Up(); len(list) != 1 || len(up) != 2 || up[0].Host != "[::1]:2" || up[1].Host != "a:1" {
		t.Errorf("got %+v", list)
	}
	if len(notes) != 1 || !strings.HasSuffix(notes[0], "(entries left out: 8)") {
		t.Errorf("got %q", notes)
	}
}
