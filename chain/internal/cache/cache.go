// Package cache holds the LocalResponseCache filter.
package cache

import (
	"bytes"
	"container/list"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

const maxBody = 8 << 20

type cache struct {
	store
	lifetime time.Duration
	size     int64
	choosing []string     // the header by which a request prefers some instances, if there is one
	filling  atomic.Int64 // bytes of replies on their way in, which are held to size too
}

// miss is a request whose reply may be stored.
type miss struct {
	cache  *cache
	key    []byte
	header chain.Header // as it was before later filters

	entry    *entry
	signpost *entry
	source   io.Reader
	reply    *chain.Response
	reserved int64
}

// New keeps replies to GET in memory, per route.
func New(s *chain.Setup) chain.Filter {
	c := &cache{lifetime: s.Duration("timeToLive", 5*time.Minute, time.Millisecond), size: s.Size("size", 32<<20)}
	if name := caller.Settings(s).Service(s.Endpoint.Service).Policy.PreferHeader; name != "" {
		c.choosing = []string{name}
	}
	c.room, c.byKey = c.size, map[string]*list.Element{}
	return chain.Filter{Order: new(-4), Pre: c.lookUp, Post: c.keep, Done: func(x *chain.Exchange) {
		if m, _ := x.Value(c).(*miss); m != nil {
			c.filling.Add(-m.reserved)
			m.reserved = 0
		}
	}}
}

func forbidsSharing(header *chain.Header) bool {
	return header.HasItem("Cache-Control", "private") || header.HasItem("Cache-Control", "no-store") || header.HasItem("Cache-Control", "no-cache")
}

// appendValues adds a header's values to a key. No value holds a line break or a NUL.
func appendValues(key []byte, header *chain.Header, names ...string) []byte {
	for _, name := range names {
		key = append(key, 0)
		for value := range header.Values(name) {
			key = append(append(key, value...), '\n')
		}
	}
	return key
}

func (c *cache) lookUp(x *chain.Exchange) error {
	r := &x.Request
	if string(r.Method) != http.MethodGet || r.Length != 0 || r.Header.Has("Range") || r.Header.Has("Upgrade") || forbidsSharing(&r.Header) {
		return nil
	}
	if x.DryRun {
		if x.Trace != nil {
			x.Trace.Remark("a dry run neither reads nor fills the cache")
		}
		return nil
	}
	// X-Forwarded-* from a trusted proxy shapes the links in a reply.
	key := appendValues(append(append(x.Scratch(), r.Path...), r.Query...), &r.Header,
		"Host", "Authorization", "Cookie", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Prefix")
	if key = appendValues(key, &r.Header, c.choosing...); x.TLS != nil {
		key = append(key, 's') // or an upstream's redirect to https would be served there too
	}
	key = append(append(key, 0), caller.Identity(x)...)
	e := c.get(key, x.Start)
	if e != nil && e.vary != nil {
		e = c.get(variantKey(key, &r.Header, e.vary), x.Start)
	}
	if e == nil {
		m := &miss{cache: c, key: bytes.Clone(key)}
		for i := range r.Header.Len() {
			m.header.AddLines(r.Header.Line(i))
		}
		x.SetValue(c, m)
		return nil
	}
	x.Respond(e.status, e.body)
	x.Response.Header.Clear()
	x.Response.Header.AddLines(e.header)
	if e.idHeader != "" {
		x.Response.Header.Set(e.idHeader, x.ID())
	}
	setMaxAge(x, e.expires.Sub(x.Start))
	return nil
}

func variantKey(key []byte, header *chain.Header, vary []string) []byte {
	for _, name := range vary {
		key = appendValues(append(append(key, 0), name...), header, name)
	}
	return key
}

// setMaxAge tells caches further out how long the reply stays here.
func setMaxAge(x *chain.Exchange, left time.Duration) {
	header, value := &x.Response.Header, x.Scratch()
	for item := range header.Items("Cache-Control") {
		if name, _, _ := bytes.Cut(item, []byte("=")); !chain.EqualFold(name, "max-age") && !chain.EqualFold(name, "s-maxage") {
			value = append(append(value, item...), ", "...)
		}
	}
	header.Set("Cache-Control", strconv.AppendInt(append(value, "max-age="...), int64(left.Seconds()), 10))
	header.Del("Expires")
	header.Del("Pragma")
}

func (c *cache) keep(x *chain.Exchange) error {
	r := &x.Response
	m, _ := x.Value(c).(*miss)
	if m == nil || x.Failure != nil || (r.Status != http.StatusOK && r.Status != http.StatusMovedPermanently) || r.Length > min(c.size, maxBody) ||
		r.Header.Has("Set-Cookie") || r.Header.Has("Content-Range") || r.Header.HasItem("Vary", "*") || forbidsSharing(&r.Header) ||
		r.Header.HasItem("Content-Type", "text/event-stream") {
		return nil
	}
	setMaxAge(x, c.lifetime)
	m.entry, m.reply = &entry{key: string(m.key), expires: x.Start.Add(c.lifetime), status: r.Status}, r
	for i := range r.Header.Len() {
		if m.entry.header = append(m.entry.header, r.Header.Line(i)...); bytes.Equal(r.Header.Value(i), x.ID()) {
			m.entry.idHeader = string(r.Header.Name(i))
		}
	}
	var vary []string
	for name := range r.Header.Items("Vary") {
		vary = append(vary, string(bytes.ToLower(name)))
	}
	if slices.Sort(vary); vary != nil {
		m.signpost = &entry{key: m.entry.key, expires: m.entry.expires, vary: vary}
		m.entry.key = string(variantKey(m.key, &m.header, vary))
	}
	// The reply is copied as it passes, so the client never waits for the cache.
	if m.take(r.Body, r.Stream == nil); r.Stream != nil {
		m.source, r.Stream = r.Stream, m
	}
	return nil
}

func (m *miss) Read(p []byte) (int, error) {
	n, err := m.source.Read(p)
	m.take(p[:n], errors.Is(err, io.EOF))
	return n, err
}

// take adds a piece to the entry, and stores that after the last. A body that is cut has no last.
func (m *miss) take(piece []byte, last bool) {
	c := m.cache
	if m.entry == nil {
		return
	}
	m.reserved += int64(len(piece))
	if c.filling.Add(int64(len(piece))) > c.size || m.reserved > maxBody {
		c.filling.Add(-m.reserved)
		m.entry, m.reserved = nil, 0
		return
	}
	if m.entry.body = append(m.entry.body, piece...); !last {
		return
	}
	if m.entry.body = bytes.Clone(m.entry.body); m.reply.Trailer.Len() == 0 && m.entry.size() <= c.size {
		if c.put(m.entry); m.signpost != nil {
			c.put(m.signpost)
		}
	}
	m.entry = nil
}
