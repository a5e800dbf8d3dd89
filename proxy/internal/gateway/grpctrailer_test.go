package gateway

import "testing"

func TestATrailerAfterAGRPCStreamNeverReachesASharedConnection(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	h := r.h2().request(1, false, grpcFields()...).data(1, false, "x")
	upstream := r.origin.acceptH2().await(`1 "x"`)
	h.request(1, true, "x-sum", "1")
	upstream.expect(`1 "" end`)
}

func TestAScriptThatReplacesAGRPCResponseKeepsItsStatus(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.write("Upper.lua", "function post(x) x:set_response_body(x:response_body():upper()) end")
	r.reload("[lua]\ndir = '.'\n$ROUTE filters = 'Upper'")
	client := r.client(grpcPost)
	upstream := r.origin.acceptH2().await(":method")
	upstream.request(1, false, ":status", "200", "content-type", "application/grpc").data(1, false, "ok").request(1, true, "grpc-status", "5")
	client.expect(okLine + "Content-Type: application/grpc\n" + chunked + "2\nOK\n0\nGrpc-Status: 5\n\n")
}
