package http2

import (
	"strings"
	"testing"
)

func TestAConnectionStartsWithThePrefaceAndSettings(t *testing.T) {
	for _, opening := range []string{"PRI * HTTP/2.0\r\n\r\nXX\r\n\r\n" + emptySettings, Preface + post(1), Preface + raw(frameSettings, flagAck, 0, "")} {
		withPeer(t, func(p *peer) {
			p.conn = NewServerConn(p, nil, p.options(), p)
			p.events()
			p.send(opening).expect("goaway 0 PROTOCOL_ERROR")
		})
	}
}

func TestHowAServerAnswersFrames(t *testing.T) {
	const eight = "12345678"
	openBlock := raw(frameHeaders, 0, 3, "")
	trailer := headersFrame(3, flagEndStream, "x", "y")
	// Stream 1 has been skipped, and stream 3 is an upload in progress.
	for want, cases := range map[string]map[string]string{
		"goaway 3 PROTOCOL_ERROR": {
			"a PING within a block":             openBlock + raw(framePing, 0, 0, eight),
			"a CONTINUATION without a block":    raw(frameContinuation, flagEndHeaders, 3, ""),
			"a CONTINUATION of another stream":  openBlock + raw(frameContinuation, flagEndHeaders, 5, ""),
			"SETTINGS on a stream":              raw(frameSettings, 0, 3, ""),
			"PING on a stream":                  raw(framePing, 0, 3, eight),
			"GOAWAY on a stream":                raw(frameGoAway, 0, 3, eight),
			"PUSH_PROMISE":                      raw(framePushPromise, flagEndHeaders, 3, number(2)),
			"an even stream":                    get(4),
			"DATA for a later stream":           data(5, 0, 1),
			"DATA for stream 0":                 data(0, 0, 1),
			"a reset of a later stream":         reset(5),
			"a reset of an even stream":         reset(2),
			"a window for a later stream":       update(5, 1),
			"no more window for the connection": update(0, 0),
			"push set to 2":                     settings(settingEnablePush, 2),
			"a small frame size":                settings(settingMaxFrameSize, maxFrameSize-1),
			"a large frame size":                settings(settingMaxFrameSize, 1<<24),
			"PRIORITY for stream 0":             raw(framePriority, 0, 0, number(3)+"w"),
			"PRIORITY on itself":                raw(framePriority, 0, 3, number(3)+"w"),
			"padding without a length":          raw(frameData, flagPadded, 3, ""),
			"padding past the frame":            raw(frameData, flagPadded, 3, "\x02x"),
			"padding past the headers":          raw(frameHeaders, flagPadded, 5, "\x01"),
		},
		"goaway 3 FRAME_SIZE_ERROR": {
			"a large frame":          raw(frameData, 0, 3, strings.Repeat("x", maxFrameSize+1)),
			"a part of a setting":    raw(frameSettings, 0, 0, "12345"),
			"an ack with a setting":  raw(frameSettings, flagAck, 0, "123456"),
			"a short PING":           raw(framePing, 0, 0, "1234567"),
			"a short GOAWAY":         raw(frameGoAway, 0, 0, "1234567"),
			"a long PRIORITY":        raw(framePriority, 0, 3, "123456"),
			"a short window update":  raw(frameWindowUpdate, 0, 3, "123"),
			"a short reset":          raw(frameReset, 0, 3, "123"),
			"a part of the priority": raw(frameHeaders, flagPriority, 5, "1234"),
		},
		"goaway 3 FLOW_CONTROL_ERROR": {
			"a connection window of 2 GB": update(0, maxUint31-defaultWindow+1),
		},
		"settings ack, goaway 3 FLOW_CONTROL_ERROR": {
			"a setting that takes a stream to 2 GB": update(3, 1) + settings(settingInitialWindow, maxUint31),
		},
		"goaway 3 COMPRESSION_ERROR": {
			"an unknown index": raw(frameHeaders, flagEndHeaders, 5, "\xc0"),
			"a cut field":      raw(frameHeaders, flagEndHeaders, 5, encode(requestFields("GET")...)+"\x00\x05ab"),
		},
		"goaway 3 STREAM_CLOSED": {
			"an id that falls":   get(1),
			"a second trailer":   trailer + trailer,
			"a trailer too late": reset(3) + trailer,
		},
		"reset 3 STREAM_CLOSED":      {"DATA after the end": data(3, flagEndStream, 1) + data(3, 0, 1)},
		"reset 3 FLOW_CONTROL_ERROR": {"a stream window of 2 GB": update(3, maxUint31-defaultWindow+1)},
		"reset 3 PROTOCOL_ERROR": {
			"no more window for a stream":    update(3, 0),
			"a trailer that is not the end":  headersFrame(3, 0, "x", "y"),
			"a trailer with a pseudo-header": headersFrame(3, flagEndStream, ":path", "/"),
			"a trailer with a line end":      headersFrame(3, flagEndStream, "x", "y\r\n\r\nGET /"),
			"frames that cross the reset":    update(3, 0) + update(3, 0) + data(3, 0, 1) + trailer,
		},
		"reset 5 PROTOCOL_ERROR": {
			"headers that depend on their stream": raw(frameHeaders, flagEndHeaders|flagPriority, 5, number(5)+"w"+encode(requestFields("GET")...)),
			"a body past its length":              post(5, "content-length", "1") + data(5, 0, 2),
		},
		"": {
			"an ack":                 raw(frameSettings, flagAck, 0, ""),
			"an unknown type":        raw(0xff, 0, 9, "x"),
			"an id's reserved bit":   data(1<<31|3, 0, 1),
			"a GOAWAY from a client": goAway(0) + get(5),
		},
	} {
		for name, frames := range cases {
			t.Run(name, func(t *testing.T) {
				withServer(t, func(p *peer) { p.send(post(3), frames).expect(want) })
			})
		}
	}
}

func TestAnInitialWindowOf2GBIsAnErrorWithoutAnyStream(t *testing.T) {
	withServer(t, func(p *peer) { p.send(settings(settingInitialWindow, 1<<31)).expect("goaway 0 FLOW_CONTROL_ERROR") })
}

func TestAMalformedRequestIsNotAccepted(t *testing.T) {
	for _, fields := range [][]string{
		{":scheme", "http", ":path", "/"},
		{":method", "GET", ":path", "/"},
		{":method", "GET", ":scheme", "http"},
		{":method", "GET", ":scheme", "http", "x", "y", ":path", "/"},
		{":method", "CONNECT"},
		{":method", "CONNECT", ":authority", "a", ":scheme", "http"},
		{":method", "CONNECT", ":authority", "a", ":path", "/"},
		requestFields("GET", ":other", "x"),
		requestFields("GET", "keep-alive", "5"),
		requestFields("GET", "proxy-connection", "close"),
		requestFields("GET", "x", "a\rb"),
		// A valid field must not clear the mark of an earlier one.
		requestFields("GET", "transfer-encoding", "chunked", "te", "trailers"),
		requestFields("GET", "a b", "c", "content-length", "0"),
		requestFields("GET", "a b", "c", "host", "a"),
	} {
		withServer(t, func(p *peer) {
			if got := p.send(headersFrame(1, flagEndStream, fields...)).events(); got != "reset 1 PROTOCOL_ERROR" || len(p.streams) > 0 {
				p.Errorf("%q: got %q", fields, got)
			}
		})
	}
}

func TestHowAClientAnswersFrames(t *testing.T) {
	status := func(code string, more ...string) string {
		return headersFrame(1, 0, append([]string{":status", code}, more...)...)
	}
	whole := headersFrame(1, flagEndStream, ":status", "200")
	for want, cases := range map[string]map[string]string{
		"goaway 0 PROTOCOL_ERROR": {"a response without a request": headersFrame(3, 0, ":status", "200")},
		"reset 1 PROTOCOL_ERROR": {
			"four digits":                status("0200"),
			"a status below 100":         status("099"),
			"an upgrade":                 status("101"),
			"a body after a 204":         status("204") + data(1, 0, 1),
			"a body after a 304":         status("304", "content-length", "1") + data(1, 0, 1),
			"a body after a 103":         status("103") + data(1, 0, 1),
			"a 103 as the end":           headersFrame(1, flagEndStream, ":status", "103"),
			"a trailer before the end":   status("200", "content-length", "1") + headersFrame(1, flagEndStream, "x", "y"),
			"too many unread responses":  strings.Repeat(status("103"), maxUnreadResponses+1),
			"a second response's status": status("200") + whole,
		},
		"": {
			"headers after the end":     whole + whole,
			"a 304 with a length":       headersFrame(1, flagEndStream, ":status", "304", "content-length", "1"),
			"any number of idle frames": strings.Repeat(raw(0xff, 0, 0, ""), 2*MaxOverheadFrames),
		},
	} {
		for name, frames := range cases {
			t.Run(name, func(t *testing.T) {
				withClient(t, func(p *peer) {
					p.request()
					p.send(frames).expect(want)
				})
			})
		}
	}
}
