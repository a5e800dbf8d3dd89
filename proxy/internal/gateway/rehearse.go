package gateway

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/headers"
	"sluice/router"
)

// Stage takes made-up requests through a configuration as a gateway would, but has no sockets,
// pools or counters.
type Stage struct {
	snapshot *snapshot
	gateway  Gateway // one that never started, for the port that redirects name
}

// NewStage returns the stage for a configuration and its table.
func NewStage(config *conf.Config, table *router.Table) *Stage {
	s := &Stage{snapshot: newSnapshot(config, table)}
	if listen := config.Server.TLS.Listen; len(listen) > 0 {
		_, port, _ := net.SplitHostPort(listen[0])
		number, _ := strconv.Atoi(port)
		s.gateway.tlsPort = cmp.Or(number, 443)
	}
	return s
}

// Cue is a made-up request. Without a Body, its head may declare any length.
type Cue struct {
	Head, Body []byte
	Peer       netip.AddrPort
	TLS        *tls.ConnectionState
	Start      time.Time
}

// Understudy plays the table and the upstreams.
type Understudy interface {
	Match(*chain.Exchange) (*router.Route, error)
	// Send must leave a response. HopTo gives what http1 needs to write the request for an instance.
	Send(x *chain.Exchange, hopTo func(host string) headers.Hop) error
	// End sees the exchange, with its Trace, after the done phase.
	End(*chain.Exchange)
}

type rehearsal struct {
	Understudy
	flight *flight
}

func (r rehearsal) match(x *chain.Exchange) (*router.Route, error) { return r.Match(x) }

func (r rehearsal) send(x *chain.Exchange) error {
	if err := r.flight.checkCDNLoop(); err != nil {
		return err
	}
	r.flight.addCDNLoop()
	defer r.flight.removeCDNLoop()
	return r.Send(x, r.flight.hop)
}

// Rehearse makes a dry run. The error is for a body that does not fit its head.
func (s *Stage) Rehearse(cue Cue, understudy Understudy) error {
	f := &flight{gateway: &s.gateway, snapshot: s.snapshot}
	f.trip.init(f)
	f.stage = rehearsal{understudy, f}
	x := &f.x
	x.Peer, x.TLS, x.Start, x.DryRun, x.Trace = cue.Peer, cue.TLS, cue.Start, true, new(chain.Trace)

	var header fasthttp.RequestHeader
	err := errMalformed
	if header.Read(bufio.NewReaderSize(bytes.NewReader(cue.Head), len(cue.Head))) == nil {
		err = f.readHead(cue.Head, header.Method(), header.RequestURI(), header.Host())
	}
	if err != nil {
		f.refuse(err)
	} else if err := fillBody(&x.Request.Message, cue.Body, f.client.facts); err != nil {
		return err
	} else if s.snapshot.config.Server.TLS.RedirectPort == 0 || x.TLS != nil || !f.redirectToTLS() {
		if s.snapshot.config.DebugToken != "" {
			x.Request.Header.Del(debugHeader)
		}
		f.dispatch()
	}
	x.Finish()
	understudy.End(x)
	return nil
}

func fillBody(m *chain.Message, body []byte, facts headers.Facts) error {
	switch m.SetBody(body); {
	case facts.Chunked:
		m.Length = chain.UnknownLength
	case len(body) == 0 && facts.Length > 0:
		m.Length, m.Stream = facts.Length, io.LimitReader(blanks{}, facts.Length)
	case m.Length != max(facts.Length, 0):
		return fmt.Errorf("the body has %d bytes, but the Content-Length is %d", m.Length, facts.Length)
	}
	return nil
}

// blanks is an endless body.
type blanks struct{}

func (blanks) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = ' '
	}
	return len(p), nil
}
