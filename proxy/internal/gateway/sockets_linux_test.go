package gateway

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/transport"
)

// flood writes until the other side takes no more.
func (p *peer) flood() {
	for piece, err := make([]byte, 64<<10), error(nil); err == nil; _, err = p.Write(piece) {
		p.rig.must(p.SetWriteDeadline(time.Now().Add(500 * time.Millisecond)))
	}
}

func TestTheResetOfAStalledTransferBlamesNobody(t *testing.T) {
	const endless = "Content-Length: 9999999999\n\n"
	for status, stall := range map[int]func(*rig){
		http.StatusOK: func(r *rig) {
			_, upstream := r.pass(get)
			upstream.send(okLine + endless).flood()
		},
		http.StatusServiceUnavailable: func(r *rig) {
			client, _ := r.pass("PUT / HTTP/1.1\nHost: gw\n" + endless)
			client.flood()
		},
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			r := strictRig(t, "", "")
			stall(r)
			r.eventually("a write stalls", writeStalls)
			r.eventually("it is reset", func() bool { return r.network.AbortStalled(1) == 1 })
			r.expectStates(status, "up", "closed")
		})
	}
}

func TestAResponseThatTheGatewayResetsCountsAgainstNobody(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.afterHead(func(f *pipeline.Request) { f.Exchange.Response.Stream.(transport.Stream).Cancel() })
	r.reload(fmt.Sprintf(strictRoute, "name = 'b'", "'AfterHead'"))
	_, upstream := r.pass(get)
	upstream.send(largeHead)
	r.expectStates(http.StatusOK, "up", "closed")
}

// writeStalls reports whether a goroutine waits for room on one of the gateway's sockets.
func writeStalls() bool {
	stacks := make([]byte, 16<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "(*socket).wait") && strings.Contains(stack, "(*socket).persist") {
			return true
		}
	}
	return false
}
