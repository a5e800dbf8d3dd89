//go:build !race

package secret

import (
	"testing"

	"sluice/chain"
)

func TestIsParamAllocatesNothing(t *testing.T) {
	declareFor(t, "Guard", chain.Filter{SecretParams: []string{"code"}})
	if allocations := testing.AllocsPerRun(10, func() { IsParam("a-rather-long-name-that-is-longer-than-its-ending-%41") }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
