package gateway

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/http1server"
	"sluice/proxy/internal/pipeline"
	"sluice/router"
)

// DryRun takes made-up requests through a configuration as a gateway would, but has no sockets,
// pools or counters.
type DryRun struct{ pipeline *pipeline.Pipeline }

// NewDryRun returns the dry run of a configuration and its table.
func NewDryRun(config *conf.Config, table *router.Table) *DryRun {
	p := pipeline.NewDryRun(config, table)
	if listen := config.Server.TLS.Listen; len(listen) > 0 {
		_, port, _ := net.SplitHostPort(listen[0])
		number, _ := strconv.Atoi(port)
		p.TLSPort = cmp.Or(number, 443)
	}
	return &DryRun{p}
}

// DryRunRequest is a made-up request. Without a Body, its head may declare any length.
type DryRunRequest struct {
	Head, Body []byte
	Peer       netip.AddrPort
	TLS        *tls.ConnectionState
	Start      time.Time
}

// Run returns the exchange, with its Trace, after the done phase. The error is for a body that does not fit its head.
func (d *DryRun) Run(made DryRunRequest, backend pipeline.DryRunBackend) (*chain.Exchange, error) {
	r := d.pipeline.BeginDryRun(backend, made.Peer, made.TLS, made.Start)
	x := &r.Exchange
	defer x.Finish()
	var facts headers.Facts
	head, err := http1server.ParseHead(made.Head)
	if err == nil {
		facts, err = head.Read(&x.Request, r.Trusted)
	}
	if err != nil {
		r.Refuse(err)
		return x, nil
	}
	if err := fillBody(&x.Request.Message, made.Body, facts); err != nil {
		return nil, err
	}
	r.WantsUpgrade = facts.Upgrade
	r.Run()
	return x, nil
}

func fillBody(m *chain.Message, body []byte, facts headers.Facts) error {
	m.SetBody(body)
	switch {
	case facts.Chunked:
		m.Length = chain.UnknownLength
	case len(body) == 0 && facts.Length > 0:
		m.Length = facts.Length
		m.Stream = io.LimitReader(blanks{}, facts.Length)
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
