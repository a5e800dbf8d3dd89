package forward

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/downstream"
	"sluice/proxy/internal/headers"
	"sluice/proxy/internal/logthrottle"
	"sluice/proxy/internal/netio"
	"sluice/proxy/internal/transport"
	"sluice/proxy/internal/upstream"
)

// mock is a call with a mock transport and client. Its instances are real listeners, which get only probes.
type mock struct {
	Call
	service *upstream.Service
	probes  atomic.Int64

	// Each attempt takes the next of these, and the last one again.
	script []mockAttempt
	waits  []upstream.Wait // Of the attempts so far.
}

type mockAttempt struct {
	sent                      bool
	openErr, sendErr, readErr error
	silent                    bool  // No headers ever come.
	slowToConnect             bool  // No connection ever comes.
	bodyErr                   error // The body breaks before its first byte.
	prefetchErr               error // It does so while the headers are held back.
}

func newMock(t *testing.T, method string, instances, ejectAfter int, script ...mockAttempt) *mock {
	log := slog.New(slog.DiscardHandler)
	config, faults := conf.Parse("sluice.toml", fmt.Appendf(nil, "[upstream]\ntimeout = '1h'\neject_after = %d", ejectAfter))
	if err := faults.Err(); err != nil {
		t.Fatal(err)
	}
	m := &mock{script: script}
	pools := upstream.NewRegistry(netio.OpenStandard(), log)
	var members []*upstream.Member
	for range instances {
		pool := pools.Pool(conf.Instance{Host: m.listen(t)}, conf.TLS{}, &config.Upstream)
		members = append(members, upstream.NewMember(pool, conf.Traits{Weight: 1}, nil))
	}
	m.service = upstream.NewService(members, config.Service("s").Policy, nil)

	x := &chain.Exchange{Start: time.Now(), Endpoint: new(conf.Endpoint)}
	x.Request.Method = []byte(method)
	m.Init(&Forwarder{
		Transports: []transport.Transport{mockTransport{m, true}}, Pools: pools, Log: logthrottle.New(log),
		CurrentService: func(conf.Endpoint) *upstream.Service { return m.service },
	}, x, unobserved{})
	m.Begin(config, Caller{Client: mockClient{}, Conn: new(downstream.Conn)})
	t.Cleanup(m.End)
	return m
}

// listen returns the address of an instance that counts its connections, and answers none.
func (m *mock) listen(t *testing.T) string {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = ln.Close() })
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			defer conn.Close()
			m.probes.Add(1)
		}
	}()
	return ln.Addr().String()
}

// leaseFirst puts the call where an attempt at the first instance is under way.
func (m *mock) leaseFirst() *Call {
	c := &m.Call
	c.service = m.service
	c.stream = c.chooseStream(0)
	c.lease = m.service.Pick(&c.choice)
	return c
}

type unobserved struct{}

func (unobserved) AttemptBegan(string, *chain.Header) {}
func (unobserved) AttemptConnected()                  {}
func (unobserved) AttemptEnded(int, error)            {}

type mockClient struct {
	downstream.Client
	gone bool
}

func (c mockClient) Gone() bool       { return c.gone }
func (c mockClient) HungUp() bool     { return c.gone }
func (mockClient) CancelCause() error { return downstream.ErrClientGone }
func (mockClient) SendContinue()      {}

type mockTransport struct {
	*mock
	carries bool
}

func (t mockTransport) Carries(*upstream.Service, *chain.Request) bool { return t.carries }
func (t mockTransport) NewStream(transport.Call) transport.Stream      { return &mockStream{mock: t.mock} }

type mockStream struct {
	transport.Stream
	mock *mock
	mockAttempt
	state transport.State
}

func (s *mockStream) Open(_ *upstream.Pool, wait upstream.Wait) error {
	m := s.mock
	s.mockAttempt = m.script[min(len(m.waits), len(m.script)-1)]
	s.state = transport.State{Sent: s.sent, DeclaredLength: 1, BodyLength: 1, BodyDone: s.bodyErr == nil}
	m.waits = append(m.waits, wait)
	if s.slowToConnect {
		time.Sleep(wait.Step())
		return os.ErrDeadlineExceeded
	}
	return s.openErr
}

func (s *mockStream) ReadHeaders(_ *chain.Exchange, response *chain.Response) error {
	if s.silent {
		_, err := s.mock.Await(s)
		return err
	}
	response.Status = http.StatusOK
	return s.readErr
}

func (*mockStream) ReadWithin(wait time.Duration) (int, error) {
	time.Sleep(wait)
	return 0, os.ErrDeadlineExceeded
}

func (s *mockStream) SendHeaders(*chain.Request, headers.Hop) (bool, error) { return false, s.sendErr }
func (s *mockStream) Read([]byte) (int, error)                              { return 0, s.bodyErr }
func (s *mockStream) State() *transport.State                               { return &s.state }
func (s *mockStream) Buffered() (int, bool)                                 { return 0, s.prefetchErr == nil }
func (s *mockStream) Prefetch(time.Duration) error                          { return s.prefetchErr }
func (*mockStream) TakeBuffered() ([]byte, error)                           { return nil, nil }
func (*mockStream) StartBody(*chain.Header)                                 {}
func (*mockStream) Release()                                                {}
func (*mockStream) Close()                                                  {}
