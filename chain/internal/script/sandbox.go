package script

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	lua "github.com/yuin/gopher-lua"
)

// maxString bounds what string.rep makes, the one call that could take all memory in one step.
const maxString = 16 << 20

// sandbox holds the metatables that all scripts share. No script can reach a table behind them, so
// none can change one: the libraries are userdata that only look like tables.
type sandbox struct{ globals, strings, exchange *lua.LTable }

var (
	sandboxOnce sync.Once
	theSandbox  sandbox
)

func shared() *sandbox {
	sandboxOnce.Do(theSandbox.build)
	return &theSandbox
}

func (s *sandbox) build() {
	l := lua.NewState()
	pick := func(from lua.LValue, names string) *lua.LTable {
		picked := l.NewTable()
		for name := range strings.FieldsSeq(names) {
			picked.RawSetString(name, l.GetField(from, name))
		}
		return picked
	}
	lookingIn := func(table *lua.LTable) *lua.LTable {
		meta := l.NewTable()
		meta.RawSetString("__index", table)
		return meta
	}

	globals := pick(l.G.Global, "assert error ipairs next pairs pcall rawequal rawget rawset select tonumber tostring type unpack xpcall")
	l.SetFuncs(globals, map[string]lua.LGFunction{"print": logLine, "setmetatable": setMetatable})
	texts := pick(l.GetGlobal("string"), "byte char find format gmatch gsub len lower match reverse sub upper")
	l.SetFuncs(texts, map[string]lua.LGFunction{"rep": repeat})
	clock := pick(l.GetGlobal("os"), "date difftime")
	l.SetFuncs(clock, map[string]lua.LGFunction{"time": now})
	for name, library := range map[string]*lua.LTable{
		"string": texts,
		"table":  pick(l.GetGlobal("table"), "concat insert maxn remove sort"),
		"math":   pick(l.GetGlobal("math"), "abs ceil exp floor fmod huge log max min modf pi pow random sqrt"),
		"os":     clock,
	} {
		globals.RawSetString(name, &lua.LUserData{Metatable: lookingIn(library)})
	}
	s.globals, s.strings, s.exchange = lookingIn(globals), lookingIn(texts), exchangeMetatable(l)
}

// setMetatable takes only tables: Lua's own would also change what all strings share.
func setMetatable(l *lua.LState) int {
	table := l.CheckTable(1)
	if table.Metatable = lua.LNil; l.Get(2) != lua.LNil {
		table.Metatable = l.CheckTable(2)
	}
	l.Push(table)
	return 1
}

func repeat(l *lua.LState) int {
	text, count := l.CheckString(1), max(l.CheckInt(2), 0)
	if count > maxString || len(text)*count > maxString {
		l.RaiseError("string.rep: the result would be over 16 MB")
	}
	l.Push(lua.LString(strings.Repeat(text, count)))
	return 1
}

func now(l *lua.LState) int {
	l.Push(lua.LNumber(time.Now().Unix()))
	return 1
}

func logLine(l *lua.LState) int {
	words := make([]string, l.GetTop())
	for i := range words {
		words[i] = l.ToStringMeta(l.Get(i + 1)).String()
	}
	slog.Info("a script printed", "at", strings.TrimSuffix(l.Where(1), ":"), "text", fmt.Sprintf("%.4096s", strings.Join(words, " ")))
	return 0
}
