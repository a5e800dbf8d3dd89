package stats

import (
	"fmt"
	"io"
	"sync/atomic"

	"github.com/VictoriaMetrics/metrics"
)

// grpcStatuses are the names of the codes.
var grpcStatuses = [...]string{
	"OK", "CANCELLED", "UNKNOWN", "INVALID_ARGUMENT", "DEADLINE_EXCEEDED", "NOT_FOUND", "ALREADY_EXISTS", "PERMISSION_DENIED",
	"RESOURCE_EXHAUSTED", "FAILED_PRECONDITION", "ABORTED", "OUT_OF_RANGE", "UNIMPLEMENTED", "INTERNAL", "UNAVAILABLE",
	"DATA_LOSS", "UNAUTHENTICATED",
}

// CountGRPC notes the gRPC status of a request that Count has noted with that HTTP status.
func (r *Route) CountGRPC(shard, status, grpcStatus int) {
	counts := &r.cell(shard, status).grpc
	if counts.Load() == nil {
		counts.CompareAndSwap(nil, new([len(grpcStatuses)]atomic.Uint64))
	}
	counts.Load()[grpcStatus].Add(1)
}

func (t *totals) addGRPC(c *cell) {
	if counts := c.grpc.Load(); counts != nil {
		for i := range counts {
			t.grpc[i] += counts[i].Load()
		}
	}
}

func writeGRPC(w io.Writer, all []totals) {
	for _, t := range all {
		for i, count := range t.grpc {
			if count > 0 {
				metrics.WriteCounterUint64(w, fmt.Sprintf(`sluice_grpc_calls_total{%s,grpc_status="%s"}`, t.label, grpcStatuses[i]), count)
			}
		}
	}
}
