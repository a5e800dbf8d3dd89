// Package chain is the filter model: the Exchange that filters work on, and the runner that takes
// it through a route's filters and endpoint.
package chain

import (
	"crypto/tls"
	"encoding/hex"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"time"

	"sluice/chain/escape"
	"sluice/conf"
)

// maxKept is the largest buffer that an Exchange keeps for its next request.
const maxKept = 64 << 10

// Exchange is one request and its response. It is pooled: nothing may keep it, or a slice from it,
// beyond the Done phase.
type Exchange struct {
	Request  Request
	Response Response

	// Peer is the other end of the client's connection.
	Peer netip.AddrPort
	// TLS is the state of the client's connection, or nil for plain HTTP.
	TLS *tls.ConnectionState
	// Start is when the request's head had arrived.
	Start time.Time
	// Shard is a small number that few requests on other cores share, for spreading counters.
	Shard int

	RouteID string
	// Endpoint is where the request goes. See SetEndpoint.
	Endpoint *conf.Endpoint
	// Failure is the latest failure, or nil.
	Failure *Failure

	// Trace, if not nil, gets a note of everything that a filter does.
	Trace *Trace
	// DryRun marks a request that is only being explained or tested. A filter must then send
	// nothing, spend nothing and store nothing.
	DryRun bool
	// Deadline, unless zero, is when the wait for an upstream's reply ends, whatever the route's timeout.
	Deadline time.Time
	// Budget is the process's, for buffers. See Reserve.
	Budget *Budget

	reserved   int64
	original   originalRequest
	closers    []io.Closer
	lastEdits  []func(*Exchange)
	reviewer   Reviewer
	answered   bool
	id         []byte
	variables  []variable
	values     []keyedValue
	frames     []frame
	outcomes   []Outcome // of each frame's steps
	held       []heldRequest
	heldFields []field
	arena      []byte
	scratch    []byte
}

type variable struct {
	name       string
	value, raw []byte
}

type keyedValue struct{ key, value any }

// Reset readies the exchange for another request.
func (x *Exchange) Reset() {
	x.review(false) // one is left only after a panic
	for _, closer := range x.closers {
		_ = closer.Close()
	}
	x.closers, x.lastEdits = emptied(x.closers), emptied(x.lastEdits)
	x.original = originalRequest{}
	x.Release(x.reserved)
	request := &x.Request
	request.reset()
	request.Method, request.Path, request.Query, request.PreserveHost, request.Sent = nil, nil, nil, false, false
	request.OriginalPath, request.OriginalHost, request.RoutedPath = nil, nil, nil
	x.Response.reset()
	x.Response.Clear()
	x.RouteID, x.Endpoint, x.Failure, x.Trace, x.answered, x.id = "", nil, nil, nil, false, nil
	x.variables, x.values, x.frames = emptied(x.variables), emptied(x.values), emptied(x.frames)
	x.TLS, x.DryRun, x.Deadline, x.held, x.heldFields = nil, false, time.Time{}, emptied(x.held), x.heldFields[:0]
	x.outcomes, x.arena, x.scratch = x.outcomes[:0], reuse(x.arena), reuse(x.scratch)
}

func reuse(buffer []byte) []byte {
	if cap(buffer) > maxKept {
		return nil
	}
	return buffer[:0]
}

func emptied[T any](list []T) []T {
	if len(list) > 0 {
		clear(list)
	}
	return list[:0]
}

// Scratch returns an empty slice with room to append to. There is only one: pass the result to
// Keep, or to a Header, before asking again.
func (x *Exchange) Scratch() []byte {
	if x.scratch == nil {
		x.scratch = make([]byte, 0, 512)
	}
	return x.scratch
}

// Keep returns a copy that is valid until the exchange ends. Once warm, it allocates nothing.
func (x *Exchange) Keep(text []byte) []byte {
	if len(text) > cap(x.scratch) {
		x.scratch = make([]byte, 0, 2*len(text))
	}
	start := len(x.arena)
	x.arena = append(x.arena, text...)
	return x.arena[start:len(x.arena):len(x.arena)]
}

// Respond replaces the response. In the pre phase it also ends that phase, without the endpoint.
func (x *Exchange) Respond(status int, body []byte) {
	x.Response.Clear()
	x.Response.Status = status
	x.Response.SetBody(body)
	var date [len(http.TimeFormat)]byte
	x.Response.Header.Add("Date", time.Now().UTC().AppendFormat(date[:0], http.TimeFormat))
	x.answered = true
}

// Answered reports that Respond was called since the route's filters began.
func (x *Exchange) Answered() bool { return x.answered }

// SetEndpoint sends the request to another place than the route's. The uri is written as a
// route's is. Only with forward: does its path count.
func (x *Exchange) SetEndpoint(uri string) error {
	endpoint, err := conf.ParseEndpoint(uri)
	if err != nil {
		return err
	}
	if x.Endpoint = &endpoint; endpoint.Kind == conf.Forward {
		x.Request.Path = x.Keep(escape.RawPath(x.Scratch(), []byte(endpoint.Target)))
	}
	return nil
}

// Var returns a variable that the route's patterns captured, decoded.
func (x *Exchange) Var(name string) ([]byte, bool) {
	if v := x.variable(name); v != nil {
		return v.value, true
	}
	return nil, false
}

// SetVar sets a variable. Raw, unless empty, is how the value is written in a path.
func (x *Exchange) SetVar(name string, value, raw []byte) {
	x.variables = append(x.variables, variable{name, x.Keep(value), x.Keep(raw)})
}

func (x *Exchange) variable(name string) *variable {
	for i := len(x.variables) - 1; i >= 0; i-- {
		if x.variables[i].name == name {
			return &x.variables[i]
		}
	}
	return nil
}

// SetValue leaves a value for later filters and phases. Keys compare as those of a context do.
func (x *Exchange) SetValue(key, value any) { x.values = append(x.values, keyedValue{key, value}) }

// Value returns the latest value for the key, or nil.
func (x *Exchange) Value(key any) any {
	for i := len(x.values) - 1; i >= 0; i-- {
		if x.values[i].key == key {
			return x.values[i].value
		}
	}
	return nil
}

// ID names the request in error replies and logs. Unless SetID came first, it is a random UUID.
func (x *Exchange) ID() []byte {
	if x.id == nil {
		var uuid [36]byte
		x.id = x.Keep(appendUUID(uuid[:0], rand.Uint64(), rand.Uint64()))
	}
	return x.id
}

// SetID gives the request an id.
func (x *Exchange) SetID(id []byte) { x.id = x.Keep(id) }

func appendUUID(dst []byte, high, low uint64) []byte {
	var raw [16]byte
	for i := range 8 {
		raw[i], raw[8+i] = byte(high>>(8*i)), byte(low>>(8*i))
	}
	raw[6], raw[8] = raw[6]&0x0f|0x40, raw[8]&0x3f|0x80
	dst = hex.AppendEncode(dst, raw[:4])
	for _, part := range [...][2]int{{4, 6}, {6, 8}, {8, 10}, {10, 16}} {
		dst = hex.AppendEncode(append(dst, '-'), raw[part[0]:part[1]])
	}
	return dst
}
