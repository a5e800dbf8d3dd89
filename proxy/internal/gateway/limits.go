package gateway

import "sluice/conf"

const defaultBufferMemory = 256 << 20

// applyLimits sets the limits that hold for the whole process.
func (g *Gateway) applyLimits(*conf.Config) { g.budget.SetLimit(defaultBufferMemory) }
