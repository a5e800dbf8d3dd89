package conf

import (
	"cmp"
	"strconv"
	"strings"
	"time"
)

const maxTests = 100_000

// Test is a made-up request, and what must become of it.
type Test struct {
	Name  string
	Place Place
	// Live is set if it needs routes from a store or a registry, which only a running gateway has.
	Live bool

	Method, URL string
	Headers     []string // each "Name: value"
	Body, From  string
	At          time.Time

	// The upstream is taken to answer with these.
	ReplyStatus  int
	ReplyHeaders []string
	ReplyBody    string

	Expect []Expectation
}

// Expectation is one key of a test's expect table, or one header in it.
type Expectation struct {
	Key, Header string
	// Want is the text, or a bool that says whether there is one at all.
	Want  any
	Place Place
}

func (d *decoder) tests(v value) {
	items := v.items()
	if len(items) > maxTests {
		v.failf("there are more than %d tests", maxTests)
		return
	}
	for _, item := range items {
		test := Test{Place: item.place()}
		if item.table(func(key func(string) value) { test.decode(item, key) }) {
			d.config.Tests = append(d.config.Tests, test)
		}
	}
}

func (t *Test) decode(item value, key func(string) value) {
	const example = `such as request = "GET /shop/items"`
	var line string
	if request := key("request"); !request.present() {
		item.failf("a test needs a request, %s", example)
	} else if request.string(&line) {
		if words := strings.Fields(line); len(words) == 2 {
			t.Method, t.URL = words[0], words[1]
		} else {
			request.failf("expected a method and a URL, %s", example)
		}
	}
	key("name").string(&t.Name)
	path, _, _ := strings.Cut(t.URL, "?") // a query may hold a secret, and the name goes to the log
	t.Name = cmp.Or(t.Name, t.Method+" "+path[strings.LastIndexByte(path, '@')+1:])
	key("live").bool(&t.Live)
	t.Headers = key("headers").headerLines()
	key("body").string(&t.Body)
	key("from").string(&t.From)
	key("at").testTime(&t.At)
	key("reply").table(func(key func(string) value) {
		key("status").int(&t.ReplyStatus, 200, 599)
		t.ReplyHeaders = key("headers").headerLines()
		key("body").string(&t.ReplyBody)
	})
	faults := len(item.faults)
	key("expect").table(t.decodeExpect)
	if len(t.Expect) == 0 && len(item.faults) == faults {
		item.failf(`a test must expect something, as in expect = { route = "shop" }`)
	}
}

func (t *Test) decodeExpect(key func(string) value) {
	expect := func(v value, name, header string) {
		if !v.present() {
			return
		}
		if flag, ok := v.node.Value.(bool); ok {
			t.Expect = append(t.Expect, Expectation{name, header, flag, v.place()})
		} else if text, ok := v.scalar("text in quotes, true or false"); ok {
			t.Expect = append(t.Expect, Expectation{name, header, text, v.place()})
		}
	}
	for _, name := range []string{"route", "upstream_uri", "upstream_method", "upstream_path", "upstream_query"} {
		expect(key(name), name, "")
	}
	if status, v := 0, key("status"); v.int(&status, 200, 999) {
		t.Expect = append(t.Expect, Expectation{"status", "", strconv.Itoa(status), v.place()})
	}
	for _, name := range []string{"upstream_headers", "response_headers"} {
		for _, entry := range key(name).entries() {
			expect(entry, name, entry.node.Key)
		}
	}
}

// headerLines reads a table of headers. A list gives a header several times.
func (v value) headerLines() (lines []string) {
	for _, entry := range v.entries() {
		for _, item := range entry.items() {
			if text, ok := item.scalar("text in quotes"); ok {
				lines = append(lines, entry.node.Key+": "+text)
			}
		}
	}
	return lines
}

func (v value) testTime(target *time.Time) {
	const want = "a time with its offset, such as 2030-01-01T00:00:00Z"
	if !v.present() {
		return
	}
	if written, ok := v.node.Value.(time.Time); !ok {
		convert(v, target, want, parseInstant)
	} else if *target = written; strings.HasSuffix(written.Location().String(), "-local") {
		v.failf("expected %s", want)
	}
}
