package gateway

import (
	"bytes"
	"errors"
	"testing"

	"golang.org/x/net/http2"
)

func TestAGoAwayThatComesWithTheSettingsIsNoFailure(t *testing.T) {
	t.Parallel()
	r := plainRig(t, strictH2Route)
	client := r.client(post)
	r.origin.greet(http2.ErrCodeNo)
	r.origin.acceptH2().await(`"x" end`).respondOK(1)
	client.expect(ok)
	r.expectStates(200, "up", "closed")
}

func TestARequestThatKeepsEndingConnectionsIsSentAloneAndThenGivenUp(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(post)
	for range 3 {
		r.must(r.origin.acceptH2().await(`"x" end`).WriteGoAway(0, http2.ErrCodeCompression, nil))
	}
	client.expectError(502)
	r.origin.expectNoConnection()
}

// greet answers the origin's next connection with settings and a GOAWAY, in one piece.
func (o *origin) greet(code http2.ErrCode) {
	var greeting bytes.Buffer
	framer := http2.NewFramer(&greeting, nil)
	o.rig.must(errors.Join(framer.WriteSettings(), framer.WriteGoAway(0, code, nil)))
	_, err := greeting.WriteTo(o.accept())
	o.rig.must(err)
}

func TestAnInstanceThatEndsEveryNewConnectionIsBlamed(t *testing.T) {
	t.Parallel()
	for code, dials := range map[http2.ErrCode]int{http2.ErrCodeNo: 9, http2.ErrCodeInadequateSecurity: 1} {
		r := plainRig(t, strictH2Route)
		client := r.client(post)
		for range dials {
			r.origin.greet(code)
		}
		client.expectError(502)
		r.expectStates(502, "ejected", "open")
	}
}

func TestAnUploadPastAGoAwayWithAnErrorMovesOnUnlessItsTrailerMayBeTheCause(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	second := r.twoInstances("protocol = 'h2'\neject_after = 1", "")
	client := r.client(chunkedPost + "1\nx\n")
	r.must(r.origin.acceptH2().await(`"x"`).WriteGoAway(0, http2.ErrCodeInternal, nil))
	upstream := second.acceptH2().await(`"x"`)
	client.send("0\nX-Sum: 1\n\n")
	r.must(upstream.await("x-sum").WriteGoAway(1, http2.ErrCodeProtocol, nil))
	upstream.peer.closeWrite()
	client.expectError(502)
	if state := r.Instances("s")[1].State; state != "up" {
		t.Errorf("the instance is %s", state)
	}
}

func TestARequestThatItsPreferredInstanceKeepsRefusingGoesToAnother(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	other := r.newOrigin("127.0.0.1:0")
	r.reload("[services.s]\ninstances = ['$URI', { address = '" + other.uri + "', metadata.v = 2 }]\nprotocol = 'h2'\n" +
		"prefer = { header = 'X-V', metadata = 'v' }" + routeTo("/", "lb://s", ""))
	client := r.client(post)
	r.must(r.origin.acceptH2().await(`"x" end`).WriteRSTStream(1, http2.ErrCodeRefusedStream))
	alone := r.origin.acceptH2()
	r.must(alone.await(`"x" end`).WriteRSTStream(1, http2.ErrCodeRefusedStream))
	r.must(alone.await(`"x" end`).WriteRSTStream(3, http2.ErrCodeRefusedStream))
	other.acceptH2().await(`"x" end`).respondOK(1)
	client.expect(ok)
	r.expectMetric("sluice_upstream_failovers_total 1")
}

func TestARefusedRequestReturnsIfTheOtherInstanceIsDown(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.must(r.twoInstances("protocol = 'h2'", "").Close())
	client := r.client(post)
	r.must(r.origin.acceptH2().await(`"x" end`).WriteGoAway(0, http2.ErrCodeNo, nil))
	r.origin.acceptH2().await(`"x" end`).respondOK(1)
	client.expect(ok)
}

func TestARequestThatTheServerResetsAsMalformedCostsNoInstance(t *testing.T) {
	t.Parallel()
	r := plainRig(t, strictH2Route)
	client := r.client(get)
	r.must(r.origin.acceptH2().await(":method").WriteRSTStream(1, http2.ErrCodeProtocol))
	client.expectError(502)
	r.expectStates(502, "up", "closed")
}

func TestAnUploadThatHasEndedWithoutATrailerIsSentAgainPastAGoAwayWithAnError(t *testing.T) {
	t.Parallel()
	r := plainRig(t, h2Upstream+"$ROUTE")
	client := r.client(chunkedPost + "1\nx\n")
	first := r.origin.acceptH2().await(`"x"`)
	client.send("0\n\n")
	r.must(first.await(" end").WriteGoAway(0, http2.ErrCodeInternal, nil))
	r.origin.acceptH2().await(" end").respondOK(1)
	client.expect(ok)
}
