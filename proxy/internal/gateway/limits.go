package gateway

import (
	"cmp"

	"sluice/conf"
	"sluice/proxy/internal/listener"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/overload"
)

const (
	defaultBufferMemory = 256 << 20
	// bufferPercent of the process's memory limit is the most for server.buffer_memory.
	bufferPercent = 25
	// Large copy buffers may add 1/copyShare to server.buffer_memory.
	copyShare = 8
)

// bufferMemory is the setting, lowered to fit the memory limit.
func bufferMemory(setting, memoryLimit int64) int64 {
	return min(cmp.Or(setting, defaultBufferMemory), overload.Percent(memoryLimit, bufferPercent))
}

func (g *Gateway) applyMemoryLimits(settings *conf.Server) {
	limit := cmp.Or(settings.MemoryLimit, overload.SystemLimit())
	buffers := bufferMemory(settings.BufferMemory, limit)
	if buffers < settings.BufferMemory && buffers != g.bufferMemory {
		g.log.Warn("server.buffer_memory is lowered to a quarter of the memory limit", "bytes", buffers)
	}
	g.bufferMemory = buffers
	g.copier.SetLimit(buffers / copyShare)
	g.guard.SetLimits(limit, buffers)
}

func (g *Gateway) connectionLimits(settings *conf.Server) listener.Limits {
	descriptors := netio.DescriptorLimit()
	limits := listener.NewLimits(settings.MaxConnections, descriptors, g.network.Shards())
	if limits.Clients < settings.MaxConnections && limits.Clients != g.listeners.Limits().Clients {
		g.log.Info("server.max_connections is lowered to fit the limit on open files", "connections", limits.Clients, "open_files", descriptors)
	}
	return limits
}
