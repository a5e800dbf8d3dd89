package accesslog

import (
	"encoding/json"
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"sluice/chain"
	"sluice/conf"
	"sluice/proxy/internal/pipeline"
)

const browser = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"

// fill makes r an ordinary request that has ended, without allocating.
func fill(r *pipeline.Record) {
	r.Reset()
	r.Peer, r.Start = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 7}), 1), time.Unix(1_800_000_000, 5e6)
	r.RouteID, r.Response.Status = "shop", 200
	r.Request.OriginalHost = r.Keep([]byte("example.org"))
	r.Request.Header.Add("User-Agent", []byte(browser))
}

func newRecord() *pipeline.Record {
	r := &pipeline.Record{
		Exchange: new(chain.Exchange), Config: new(conf.Config), Method: []byte("GET"), Target: []byte("/shop/items?page=2&access_token=abc"), Protocol: "HTTP/1.1",
		Took: 12345 * time.Microsecond, BytesIn: 3, BytesOut: 1024, EndedBy: "upstream",
		Attempts: []pipeline.Attempt{{Instance: "10.0.0.1:80"}, {Instance: "10.0.0.2:80", Began: time.Millisecond, Connected: 1050 * time.Microsecond, Ended: 11 * time.Millisecond, Status: 200}},
	}
	fill(r)
	return r
}

func entryOf(r *pipeline.Record, referer, agent string) entry {
	return entry{r, &arrival{r.Peer.Addr(), []byte(referer), []byte(agent)}, true, new(clock)}
}

func TestBothFormats(t *testing.T) {
	r := newRecord()
	r.SetID([]byte("id-1"))
	e := entryOf(r, "https://me:pw@a.org/p@x?sig=1", `say "é"`)
	for got, want := range map[string]string{
		string(e.appendJSON(nil)): `{"time":"2027-01-15T08:00:00.005Z","id":"id-1","client":"192.0.2.7","method":"GET","host":"example.org","target":"/shop/items?page=2&access_token=******",` +
			`"protocol":"HTTP/1.1","status":200,"bytes_out":1024,"referer":"https://a.org/p@x?sig=******","user_agent":"say \"é\"","route":"shop","bytes_in":3,"duration_ms":12.345,` +
			`"attempts":2,"instance":"10.0.0.2:80","connect_ms":0.050,"upstream_ms":10.000,"upstream_status":200,"ended_by":"upstream"}`,
		string(e.appendCombined(nil)): `192.0.2.7 - - [15/Jan/2027:08:00:00 +0000] "GET /shop/items?page=2&access_token=****** HTTP/1.1" 200 1024 "https://a.org/p@x?sig=******" "say \x22\xC3\xA9\x22" ` +
			`id="id-1" host="example.org" route="shop" bytes_in=3 duration_ms=12.345 attempts=2 instance="10.0.0.2:80" connect_ms=0.050 upstream_ms=10.000 upstream_status=200 ended_by="upstream"`,
	} {
		if got != want+"\n" {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
	if e.withQuery = false; strings.Contains(string(e.appendJSON(nil)), "?") {
		t.Error("a query was written")
	}
}

var combinedLine = regexp.MustCompile(`^\S+ - - \[[^]]+\] "[ !#-~]*" \d+ \d+ "[ !#-~]*" "[ !#-~]*"( [a-z_]+=("[ !#-~]*"|[\d.]+))+\n$`)

func FuzzTextStaysText(f *testing.F) {
	for _, seed := range []string{"\"}\n{\"status\":1", "\x1b[2J\xff\u2028\\", "a://b@/?&=&", strings.Repeat("\x00", 9000), "/?" + strings.Repeat("key=1&", 3000), strings.Repeat("é", 300)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r := newRecord()
		r.SetID([]byte(text))
		r.Method, r.Target, r.Request.OriginalHost, r.RouteID, r.Attempts[1].Instance = []byte(text), []byte(text), []byte(text), text, text
		r.Failure, r.Cause = &chain.Failure{Filter: text}, errors.New(text)
		e := entryOf(r, text, text)
		line := e.appendJSON(nil)
		var read struct {
			Route  string
			Status int
		}
		if err := json.Unmarshal(line, &read); err != nil || read.Status != 200 || !utf8.Valid(line) || strings.Count(string(line), "\n") != 1 || len(line) > maxLine {
			t.Fatalf("%v: %q", err, line)
		}
		if len(text) < maxText/6 && !strings.ContainsFunc(text, func(c rune) bool { return c > '~' }) && read.Route != text {
			t.Errorf("%q was read back as %q", text, read.Route)
		}
		if line = e.appendCombined(nil); !combinedLine.Match(line) || len(line) > maxLine {
			t.Errorf("%q", line)
		}
	})
}
