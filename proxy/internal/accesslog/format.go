package accesslog

import (
	"encoding/hex"
	"strconv"
	"strings"
	"time"

	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/tracing"
)

// entry is what one line is made from.
type entry struct {
	*pipeline.Record
	*arrival
	withQuery bool
	clock     *clock
}

func (e entry) appendJSON(b []byte) []byte {
	b = e.clock.appendISO(append(b, `{"time":"`...), e.Start)
	b = jsonStyle.text(append(b, `","id":"`...), view(e.ID()))
	b = e.client.WithZone("").AppendTo(append(b, `","client":"`...))
	b = jsonStyle.text(append(b, `","method":"`...), view(e.Method))
	b = jsonStyle.text(append(b, `","host":"`...), view(e.Request.OriginalHost))
	b = jsonStyle.url(append(b, `","target":"`...), view(e.Target), e.withQuery)
	b = append(append(b, `","protocol":"`...), e.Protocol...)
	b = appendInt(append(b, `","status":`...), e.Response.Status)
	b = strconv.AppendInt(append(b, `,"bytes_out":`...), e.BytesOut, 10)
	if len(e.referer) > 0 {
		b = append(jsonStyle.url(append(b, `,"referer":"`...), view(e.referer), e.withQuery), '"')
	}
	if len(e.agent) > 0 {
		b = append(jsonStyle.text(append(b, `,"user_agent":"`...), view(e.agent)), '"')
	}
	return append(e.appendOutcome(b, jsonStyle), "}\n"...)
}

// appendCombined writes Apache's combined format, and then the other fields as name=value.
func (e entry) appendCombined(b []byte) []byte {
	b = e.client.WithZone("").AppendTo(b)
	b = e.clock.appendCommon(append(b, " - - ["...), e.Start)
	if b = append(b, `] "`...); len(e.Method) == 0 {
		b = append(b, '-')
	} else {
		b = combinedStyle.text(b, view(e.Method))
		b = combinedStyle.url(append(b, ' '), view(e.Target), e.withQuery)
		b = append(append(b, ' '), e.Protocol...)
	}
	b = appendInt(append(b, `" `...), e.Response.Status)
	b = strconv.AppendInt(append(b, ' '), e.BytesOut, 10)
	b = combinedStyle.url(append(b, ` "`...), orDash(e.referer), e.withQuery)
	b = combinedStyle.text(append(b, `" "`...), orDash(e.agent))
	b = combinedStyle.text(append(b, `" id="`...), view(e.ID()))
	b = combinedStyle.text(append(b, `" host="`...), view(e.Request.OriginalHost))
	return append(e.appendOutcome(append(b, '"'), combinedStyle), '\n')
}

func orDash(text []byte) string {
	if len(text) == 0 {
		return "-"
	}
	return view(text)
}

// appendOutcome writes the fields that both formats name.
func (e entry) appendOutcome(b []byte, s *style) []byte {
	b = s.field(b, "route", e.RouteID)
	b = strconv.AppendInt(s.name(b, "bytes_in"), e.BytesIn, 10)
	b = appendMillis(s.name(b, "duration_ms"), e.Took)
	b = appendInt(s.name(b, "attempts"), len(e.Attempts))
	if len(e.Attempts) > 0 {
		last := &e.Attempts[len(e.Attempts)-1]
		b = s.field(b, "instance", last.Instance)
		if last.Connected > 0 {
			b = appendMillis(s.name(b, "connect_ms"), last.Connected-last.Began)
		}
		if b = appendMillis(s.name(b, "upstream_ms"), last.Ended-last.Began); last.Status != 0 {
			b = appendInt(s.name(b, "upstream_status"), last.Status)
		}
	}
	if e.IsGRPC {
		b = appendInt(s.name(b, "grpc_status"), e.GRPCStatus)
	}
	b = s.field(b, "ended_by", e.EndedBy)
	if e.Failure != nil && e.Failure.Filter != "" {
		b = s.field(b, "filter", e.Failure.Filter)
	}
	if e.Cause != nil {
		cause, _, _ := strings.Cut(e.Cause.Error(), "\n") // without the stack of a panic
		b = s.field(b, "cause", cause)
	}
	if id := tracing.SampledID(e.Exchange); id != nil {
		b = append(hex.AppendEncode(append(s.name(b, "trace_id"), '"'), id), '"')
	}
	return b
}

func appendInt(b []byte, n int) []byte { return strconv.AppendInt(b, int64(n), 10) }

func appendMillis(b []byte, d time.Duration) []byte {
	micros := max(d.Microseconds(), 0)
	return appendThousandths(strconv.AppendInt(b, micros/1000, 10), int(micros%1000))
}

func appendThousandths(b []byte, n int) []byte {
	return append(b, '.', byte('0'+n/100), byte('0'+n/10%10), byte('0'+n%10))
}

// clock keeps the text of the latest second, which costs more to make than the rest of a line.
type clock struct {
	second int64
	layout string
	length int
	text   [32]byte
}

func (c *clock) append(b []byte, t time.Time, layout string) []byte {
	if c.second != t.Unix() || c.layout != layout {
		c.second, c.layout, c.length = t.Unix(), layout, len(t.UTC().AppendFormat(c.text[:0], layout))
	}
	return append(b, c.text[:c.length]...)
}

func (c *clock) appendISO(b []byte, t time.Time) []byte {
	return append(appendThousandths(c.append(b, t, "2006-01-02T15:04:05"), t.Nanosecond()/1e6), 'Z')
}

func (c *clock) appendCommon(b []byte, t time.Time) []byte {
	return c.append(b, t, "02/Jan/2006:15:04:05 -0700")
}
