package tracing

import (
	"bytes"
	"cmp"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/proxy/internal/pipeline"

	"google.golang.org/protobuf/encoding/protowire"
)

// The few messages of OTLP's trace.proto that are needed are written field by field, which keeps
// protobuf's runtime out of the binary. The tests read them back with the generated types.
const (
	requestResourceSpans                      = 1
	resourceSpansResource, resourceSpansScope = 1, 2
	resourceAttributes                        = 1
	scopeSpansScope, scopeSpansSpans          = 1, 2
	scopeName                                 = 1
	pairKey, pairValue                        = 1, 2
	valueString, valueInt                     = 1, 3
	statusMessage, statusCode                 = 2, 3

	spanTrace, spanSelf, spanState, spanParent = 1, 2, 3, 4
	spanName, spanKind, spanStart, spanEnd     = 5, 6, 7, 8
	spanAttributes, spanStatus                 = 9, 15

	kindServer, kindClient = 2, 3
	codeError              = 2
)

// maxValue is the length at which a text in a span is cut.
const maxValue = 1 << 10

// message is protobuf on its way to the wire.
type message struct{ wire []byte }

func (m *message) bytes(field protowire.Number, value []byte) {
	m.wire = protowire.AppendBytes(protowire.AppendTag(m.wire, field, protowire.BytesType), value)
}

// text mends bad UTF-8, for which a collector would refuse the whole batch.
func (m *message) text(field protowire.Number, value string) {
	value = strings.ToValidUTF8(value[:min(len(value), maxValue)], "?")
	m.wire = protowire.AppendString(protowire.AppendTag(m.wire, field, protowire.BytesType), value)
}

func (m *message) number(field protowire.Number, value int) {
	m.wire = protowire.AppendVarint(protowire.AppendTag(m.wire, field, protowire.VarintType), uint64(value))
}

func (m *message) time(field protowire.Number, value time.Time) {
	m.wire = protowire.AppendFixed64(protowire.AppendTag(m.wire, field, protowire.Fixed64Type), uint64(value.UnixNano()))
}

// nested makes a field of what fill writes.
func (m *message) nested(field protowire.Number, fill func()) {
	m.wire = protowire.AppendTag(m.wire, field, protowire.BytesType)
	start := len(m.wire)
	fill()
	var room [10]byte
	m.wire = slices.Insert(m.wire, start, protowire.AppendVarint(room[:0], uint64(len(m.wire)-start))...)
}

func (m *message) pair(field protowire.Number, key string, value func()) {
	m.nested(field, func() {
		m.text(pairKey, key)
		m.nested(pairValue, value)
	})
}

func (m *message) attribute(key, value string) {
	if value != "" {
		m.pair(spanAttributes, key, func() { m.text(valueString, value) })
	}
}

func (m *message) count(key string, value int) {
	if value != 0 {
		m.pair(spanAttributes, key, func() { m.number(valueInt, value) })
	}
}

// encodeBatch wraps encoded spans in an ExportTraceServiceRequest.
func encodeBatch(service string, spans []byte) []byte {
	m := message{make([]byte, 0, len(spans)+len(service)+128)}
	m.nested(requestResourceSpans, func() {
		m.nested(resourceSpansResource, func() {
			m.pair(resourceAttributes, "service.name", func() { m.text(valueString, service) })
		})
		m.nested(resourceSpansScope, func() {
			m.nested(scopeSpansScope, func() { m.text(scopeName, "sluice") })
			m.wire = append(m.wire, spans...)
		})
	})
	return m.wire
}

var knownMethods = strings.Fields("GET HEAD POST PUT DELETE CONNECT OPTIONS TRACE PATCH QUERY")

// encode writes the spans of a request and its attempts, named as OpenTelemetry's conventions for HTTP say.
func (span *request) encode(r *pipeline.Record) []byte {
	m := message{make([]byte, 0, 1<<10)}
	name, method := "HTTP", "_OTHER" // a client must not be able to make up names
	if i := slices.Index(knownMethods, string(r.Method)); i >= 0 {
		name, method = knownMethods[i], knownMethods[i]
	}
	m.nested(scopeSpansSpans, func() {
		m.identify(span.spanContext, span.parent, span.state)
		m.describe(strings.TrimSpace(name+" "+r.RouteID), kindServer, r.Start, r.Took)
		m.attribute("http.request.method", method)
		m.attribute("url.scheme", scheme(r))
		m.attribute("url.path", string(r.Request.OriginalPath))
		m.server(string(r.Request.OriginalHost))
		m.attribute("client.address", span.client.String())
		m.attribute("user_agent.original", string(span.agent))
		m.attribute("network.protocol.version", strings.TrimPrefix(strings.Replace(r.Protocol, "2.0", "2", 1), "HTTP/"))
		m.attribute("sluice.route", r.RouteID)
		m.attribute("sluice.request_id", string(r.ID()))
		m.attribute("sluice.ended_by", r.EndedBy)
		cut := r.Cause != nil && r.Failure == nil && r.EndedBy != "client"
		m.outcome(r.Response.Status, r.Cause, cut || r.Response.Status >= http.StatusInternalServerError)
	})
	for i, attempt := range r.Attempts {
		m.nested(scopeSpansSpans, func() {
			m.identify(span.attempt(i), span.span, span.state)
			m.describe(name, kindClient, r.Start.Add(attempt.Began), attempt.Ended-attempt.Began)
			m.attribute("http.request.method", method)
			m.server(attempt.Instance)
			m.count("http.request.resend_count", i)
			m.outcome(attempt.Status, attempt.Err, attempt.Err != nil || attempt.Status >= http.StatusBadRequest)
		})
	}
	return m.wire
}

func scheme(r *pipeline.Record) string {
	if r.TLS != nil {
		return "https"
	}
	return "http"
}

func (m *message) identify(c spanContext, parent spanID, state []byte) {
	m.bytes(spanTrace, c.trace[:])
	m.bytes(spanSelf, c.span[:])
	if parent != (spanID{}) {
		m.bytes(spanParent, parent[:])
	}
	if len(state) > 0 && len(state) <= maxValue {
		m.bytes(spanState, bytes.ToValidUTF8(state, nil))
	}
}

func (m *message) describe(name string, kind int, start time.Time, took time.Duration) {
	m.text(spanName, name)
	m.number(spanKind, kind)
	m.time(spanStart, start)
	m.time(spanEnd, start.Add(max(took, 0)))
}

func (m *message) server(authority string) {
	host, port, _ := net.SplitHostPort(authority)
	number, _ := strconv.ParseUint(cmp.Or(port, "0"), 10, 16)
	m.attribute("server.address", cmp.Or(host, authority))
	m.count("server.port", int(number))
}

func (m *message) outcome(status int, cause error, failed bool) {
	if m.count("http.response.status_code", status); !failed {
		return
	}
	if status >= http.StatusBadRequest {
		m.attribute("error.type", strconv.Itoa(status))
	} else {
		m.attribute("error.type", "_OTHER")
	}
	m.nested(spanStatus, func() {
		if m.number(statusCode, codeError); cause != nil {
			line, _, _ := strings.Cut(cause.Error(), "\n") // without the stack of a panic
			m.text(statusMessage, line)
		}
	})
}
