package overload

import (
	"runtime/debug"
	"testing"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestTheMemoryLimitIsAtMostTheMachines(t *testing.T) {
	machine, err := memlimit.FromSystem()
	if err != nil || machine == 0 {
		t.Skip("the machine's memory is unknown:", err)
	}
	if limit := SystemLimit(); uint64(limit) > machine {
		t.Errorf("%d of %d bytes", limit, machine)
	}
}

func TestAnOperatorsOrAProgramsSoftLimitStays(t *testing.T) {
	const own = 1 << 50
	t.Setenv("GOMEMLIMIT", "off")
	setSoftMemoryLimit(own)
	if debug.SetMemoryLimit(-1) == own {
		t.Error("GOMEMLIMIT was overridden")
	}
	t.Setenv("GOMEMLIMIT", "")
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(own))
	setSoftMemoryLimit(own / 2)
	if debug.SetMemoryLimit(-1) != own {
		t.Error("the program's was replaced")
	}
}
