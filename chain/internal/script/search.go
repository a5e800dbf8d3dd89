package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"sluice/chain/internal/script/pattern"
)

// search is a pattern at work on a text: the first two arguments of a call.
type search struct {
	*pattern.Matcher
	l        *lua.LState // a later phase may go on with a gmatch, on another machine
	text     string
	anchored bool
	next     int // where the next match may start
	size     int // of the memory that it has while a call lasts
}

// patternCost is the most that a byte of a pattern takes, compiled and on the matcher's stack.
const patternCost = 256

// newSearch starts a search, which the caller must end.
func newSearch(l *lua.LState, from int) *search {
	s := &search{l: l, text: l.CheckString(1), next: from}
	source := l.CheckString(2)
	s.grow(patternCost * min(len(source), pattern.MaxLength))
	compiled, err := pattern.Compile(source)
	if err != nil {
		s.end()
		l.RaiseError("%v", err)
	}
	s.Matcher, s.anchored = compiled.Matcher(s.text, func() { checkClock(s.l) }), compiled.Anchored
	return s
}

func (s *search) grow(size int) {
	machineOf(s.l).chargeExternal(size)
	s.size += size
}

func (s *search) end() {
	machineOf(s.l).meter.drop(s.size)
	s.l, s.size = nil, 0
}

// startOf reads the optional third argument, which counts from 1, or from the end if it is negative.
func startOf(l *lua.LState) int {
	length, start := len(l.CheckString(1)), l.OptInt(3, 1)
	if start < 0 {
		start += length + 1
	}
	return min(max(start-1, 0), length)
}

func (s *search) advance() bool {
	found := s.Find(s.next)
	if s.next = max(s.Whole.End, s.Whole.Start+1); !found || s.anchored {
		s.next = len(s.text) + 1
	}
	return found
}

func (s *search) value(span pattern.Span) lua.LValue {
	if span.End < 0 {
		return lua.LNumber(span.Start + 1)
	}
	return substring(s.l, s.text, s.text[span.Start:span.End])
}

// results are the captures or, in a pattern without any, the whole match.
func (s *search) results() []pattern.Span {
	if len(s.Captures) == 0 {
		return []pattern.Span{s.Whole}
	}
	return s.Captures
}

func (s *search) push(spans []pattern.Span) int {
	for _, span := range spans {
		s.l.Push(s.value(span))
	}
	return len(spans)
}

func find(l *lua.LState) int {
	from := startOf(l)
	if lua.LVAsBool(l.Get(4)) {
		wanted := l.CheckString(2)
		if at := strings.Index(l.CheckString(1)[from:], wanted); at >= 0 {
			l.Push(lua.LNumber(from + at + 1))
			l.Push(lua.LNumber(from + at + len(wanted)))
			return 2
		}
		l.Push(lua.LNil)
		return 1
	}
	s := newSearch(l, from)
	defer s.end()
	if s.advance() {
		l.Push(lua.LNumber(s.Whole.Start + 1))
		l.Push(lua.LNumber(s.Whole.End))
		return 2 + s.push(s.Captures)
	}
	l.Push(lua.LNil)
	return 1
}

func match(l *lua.LState) int {
	s := newSearch(l, startOf(l))
	defer s.end()
	if s.advance() {
		return s.push(s.results())
	}
	l.Push(lua.LNil)
	return 1
}

func gmatch(l *lua.LState) int {
	s := newSearch(l, 0)
	compiled := &lua.LUserData{Value: heldOutside(s.size)}
	s.end()
	machineOf(l).charge(functionSize + int(compiled.Value.(heldOutside)))
	iterate := func(l *lua.LState) int {
		s.l = l
		defer s.end()
		if s.advance() {
			return s.push(s.results())
		}
		return 0
	}
	l.Push(l.NewClosure(iterate, lua.LString(s.text), compiled)) // upvalues, for a census to find
	return 1
}

func gsub(l *lua.LState) int {
	s := newSearch(l, 0)
	defer s.end()
	l.CheckTypes(3, lua.LTString, lua.LTNumber, lua.LTTable, lua.LTFunction)
	out, count, copied := output{search: s}, 0, 0
	for with, most := l.Get(3), l.OptInt(4, len(s.text)+1); count < most && s.advance(); count++ {
		out.write(s.text[copied:s.Whole.Start])
		out.replace(with)
		copied = s.Whole.End
	}
	if count == 0 {
		l.Push(lua.LString(s.text))
	} else {
		out.write(s.text[copied:])
		spend(l, len(out.built))
		l.Push(lua.LString(out.built))
	}
	l.Push(lua.LNumber(count))
	return 2
}

// output is the result of a gsub.
type output struct {
	*search
	built []byte
}

func (o *output) write(piece string) {
	if length := len(o.built) + len(piece); length > cap(o.built) {
		room := max(length, 2*cap(o.built), len(o.text))
		o.grow(room - cap(o.built))
		o.built = append(make([]byte, 0, room), o.built...)
	}
	o.Spend(1 + len(piece)/16)
	o.built = append(o.built, piece...)
}

func (o *output) replace(with lua.LValue) {
	l := o.l
	switch with.Type() {
	case lua.LTTable:
		with = l.GetTable(with, o.value(o.results()[0]))
	case lua.LTFunction:
		l.Push(with)
		l.Call(o.push(o.results()), 1)
		with = l.Get(-1)
		l.Pop(1)
	default:
		o.expand(lua.LVAsString(with))
		return
	}
	if lua.LVIsFalse(with) {
		o.write(o.text[o.Whole.Start:o.Whole.End])
		return
	}
	if !lua.LVCanConvToString(with) {
		l.RaiseError("string.gsub: a replacement cannot be a %s", with.Type())
	}
	o.write(lua.LVAsString(with))
}

// expand writes a replacement in which %0 to %9 are captures, and %% is a percent sign.
func (o *output) expand(template string) {
	for {
		before, after, _ := strings.Cut(template, "%")
		if after == "" {
			o.write(template)
			return
		}
		o.write(before)
		switch c, results := after[0], o.results(); {
		case c == '0':
			o.write(o.text[o.Whole.Start:o.Whole.End])
		case c < '0' || c > '9':
			o.write(after[:1])
		case int(c-'1') < len(results):
			o.write(lua.LVAsString(o.value(results[c-'1'])))
		default:
			o.l.RaiseError("string.gsub: the pattern has no capture %c", c)
		}
		template = after[1:]
	}
}
