package builtin

import "sluice/chain"

func guards() map[string]chain.Factory { return map[string]chain.Factory{} }
