package builtin

import "sluice/chain"

func resilience() map[string]chain.Factory { return map[string]chain.Factory{} }
