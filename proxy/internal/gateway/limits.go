package gateway

import (
	"cmp"
	"math"
	"os"
	"runtime/debug"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"sluice/conf"
	"sluice/proxy/internal/netio"
)

const (
	defaultBufferMemory = 256 << 20
	// The shares of the process's memory limit, in percent.
	bufferPercent, softLimitPercent = 25, 85
	// Large copy buffers may add 1/copyShare to server.buffer_memory.
	copyShare = 8
	// clientPercent of the sockets may be clients'. The rest are for upstreams.
	clientPercent = 75
	// maxRefusing bounds the refused connections that are being told so. More are just closed.
	maxRefusing = 256
)

// systemLimits are what the system allows the process.
type systemLimits struct {
	memory      int64
	descriptors int
}

func readSystemLimits() systemLimits {
	limits := systemLimits{memory: min(memoryRlimit(), cgroupLimit()), descriptors: netio.DescriptorLimit()}
	if size, err := memlimit.FromSystem(); err == nil && size > 0 {
		limits.memory = int64(min(uint64(limits.memory), size))
	}
	return limits
}

// limits are the settings, lowered to what the system allows.
type limits struct {
	bufferMemory int64
	sockets      int // of clients and upstreams together
	mostSockets  int // with the half of the reserve that they may borrow
	clients      int
	refusing     int
}

func newLimits(settings *conf.Server, system systemLimits, shards int) limits {
	// The reserve is for the admin listener, files, pipes, refusals, and the clients of other services.
	reserve := 24 + 2*shards + min(system.descriptors/8, 2048+64*shards)
	sockets := max(system.descriptors-reserve, system.descriptors/4)
	return limits{
		bufferMemory: min(cmp.Or(settings.BufferMemory, defaultBufferMemory), percent(system.memory, bufferPercent)),
		sockets:      sockets,
		mostSockets:  (sockets + system.descriptors) / 2,
		clients:      min(settings.MaxConnections, int(percent(int64(sockets), clientPercent))),
		refusing:     min(maxRefusing, reserve/8),
	}
}

func percent(whole, share int64) int64 { return whole/100*share + whole%100*share/100 }

// applyLimits sets the limits that hold for the whole process.
func (g *Gateway) applyLimits(config *conf.Config) {
	settings := &config.Server
	system := g.systemLimits()
	system.memory = cmp.Or(settings.MemoryLimit, system.memory)
	next := newLimits(settings, system, g.network.Shards())
	previous := g.limits.Swap(&next)
	g.copier.SetLimit(next.bufferMemory / copyShare)
	g.overload.setLimits(system.memory, next.bufferMemory)
	setSoftMemoryLimit(percent(system.memory, softLimitPercent))
	if g.sockets.read != nil {
		g.sockets.setLimit(cgroupLimit())
	}

	if next.bufferMemory < settings.BufferMemory && (previous == nil || previous.bufferMemory != next.bufferMemory) {
		g.log.Warn("server.buffer_memory is lowered to a quarter of the memory limit", "bytes", next.bufferMemory)
	}
	if next.clients < settings.MaxConnections && (previous == nil || previous.clients != next.clients) {
		g.log.Info("server.max_connections is lowered to fit the limit on open files", "connections", next.clients, "open_files", system.descriptors)
	}
}

// softLimit is the last soft memory limit that a gateway gave the runtime.
var softLimit = struct {
	sync.Mutex
	bytes int64
}{bytes: math.MaxInt64}

// setSoftMemoryLimit leaves alone a limit that the operator or the embedding program has chosen.
func setSoftMemoryLimit(bytes int64) {
	softLimit.Lock()
	defer softLimit.Unlock()
	if os.Getenv("GOMEMLIMIT") == "" && debug.SetMemoryLimit(-1) == softLimit.bytes {
		debug.SetMemoryLimit(bytes)
		softLimit.bytes = bytes
	}
}
