package gateway

import (
	"strings"
	"testing"
)

func TestAnInstanceThatFreezesWithinAnExchangeIsProbed(t *testing.T) {
	t.Parallel()
	for name, freeze := range map[string]func(*rig){
		"after the head": func(r *rig) {
			client, upstream := r.pass(get)
			upstream.send(largeHead)
			client.reset()
		},
		"within the body": func(r *rig) {
			client, upstream := r.pass(get)
			upstream.send(largeHead + "part")
			client.expect(largeHead + "part").reset()
		},
		"within an upload": func(r *rig) {
			client := r.client("POST / HTTP/1.1\nHost: gw\nContent-Length: 100000000\n\n")
			r.origin.accept()
			go func() { _, _ = client.Write(make([]byte, 100_000_000)) }()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := strictRig(t, ", fallbackUri = 'forward:/none', maxBody = 1", "")
			freeze(r)
			r.origin.accept().expect("OPTIONS / HTTP/1.1\n")
		})
	}
}

func TestRetryRepeatsAGetThatASingleInstanceCutBeforeItsBody(t *testing.T) {
	fullWire(t, "$ROUTE filters = ['Retry=1']", func(r *rig) {
		client, upstream := r.pass(get)
		upstream.send(largeHead).closeWrite()
		r.origin.accept().expect(getUp).send(ok)
		client.expect(ok)
	})
}

func TestAHugeResponseHeadCountsAgainstTheBudgetAndNotTheInstance(t *testing.T) {
	t.Parallel()
	r := strictRig(t, "", "")
	r.guard.SetLimits(1<<40, 100<<10)
	client, upstream := r.pass(get)
	upstream.send("HTTP/1.1 200 OK\n" + strings.Repeat("a:\n", 7000) + "Content-Length: 0\n\n")
	client.expectError(503)
	r.expectStates(503, "up", "closed")
}
