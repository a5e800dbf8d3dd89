package script

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	lua "github.com/yuin/gopher-lua"
)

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
	l.SetFuncs(globals, map[string]lua.LGFunction{"print": logLine, "setmetatable": setMetatable, concatName: concat})
	checkFirst(l, globals, "assert", checkAssert)
	checkFirst(l, globals, "error", checkError)
	checkFirst(l, globals, "rawset", checkRawSet)
	checkFirst(l, globals, "xpcall", checkHandler)
	checkAfter(l, globals, "pcall", checkCaught)
	texts := pick(l.GetGlobal("string"), "byte char format len lower reverse sub upper")
	l.SetFuncs(texts, map[string]lua.LGFunction{"rep": repeat})
	// These stand in for the library's own, which no time limit can interrupt.
	l.SetFuncs(texts, map[string]lua.LGFunction{"find": find, "match": match, "gmatch": gmatch, "gsub": gsub})
	checkFirst(l, texts, "format", checkFormat)
	checkFirst(l, texts, "char", checkChar)
	checkFirst(l, texts, "lower", checkCase)
	checkFirst(l, texts, "upper", checkCase)
	checkFirst(l, texts, "reverse", checkReverse)
	checkAfter(l, texts, "sub", checkSub)
	lists := pick(l.GetGlobal("table"), "concat insert maxn remove sort")
	checkFirst(l, lists, "concat", checkJoin)
	checkFirst(l, lists, "insert", checkInsert)
	checkFirst(l, lists, "sort", checkSort)
	clock := pick(l.GetGlobal("os"), "date difftime")
	l.SetFuncs(clock, map[string]lua.LGFunction{"time": now})
	checkFirst(l, clock, "date", checkDate)
	for name, library := range map[string]*lua.LTable{
		"string": texts,
		"table":  lists,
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

func now(l *lua.LState) int {
	l.Push(lua.LNumber(time.Now().Unix()))
	return 1
}

func logLine(l *lua.LState) int {
	const most = 4096
	var words []string
	for i, size := 1, 0; i <= l.GetTop() && size < most; i++ {
		word := l.ToStringMeta(l.Get(i)).String()
		words, size = append(words, word[:min(len(word), most)]), size+len(word)+1
	}
	slog.Info("a script printed", "at", strings.TrimSuffix(l.Where(1), ":"), "text", fmt.Sprintf("%.*s", most, strings.Join(words, " ")))
	return 0
}
