package script

import (
	"math"
	"strings"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"
)

// The clock is read between instructions, so no one library call may take much time. Each counts
// the memory that it is about to take.
const (
	maxDateFormat   = 1 << 10
	dateTableSize   = 4 << 10
	maxNumberLength = 24
	// maxListIndex bounds the part of a table that is a slice, which t[n] = v fills up to n.
	maxListIndex = 1 << 20
)

func init() { lua.MaxArrayIndex = maxListIndex }

func checkClock(l *lua.LState) {
	if err := l.Context().Err(); err != nil {
		l.RaiseError("%v", err)
	}
}

// spend counts a string that is about to be made.
func spend(l *lua.LState, length int) { machineOf(l).charge(stringSize + length) }

// minSharedPart is the length from which a substring shares the memory of its parent. A shorter one
// is copied, so that it does not keep a whole body alive.
const minSharedPart = 1 << 10

// substring makes a Lua value of a part of parent.
func substring(l *lua.LState, parent, part string) lua.LValue {
	if len(part) < minSharedPart {
		spend(l, len(part))
		return lua.LString(strings.Clone(part))
	}
	spend(l, mapEntrySize)
	meter := machineOf(l).meter
	if whole, isPart := meter.parents[startOfBytes(parent)]; isPart {
		parent = whole
	}
	if meter.parents == nil {
		meter.parents = map[*byte]string{}
	}
	meter.parents[startOfBytes(part)] = parent
	return lua.LString(part)
}

// checkFirst puts a check in front of a library's function.
func checkFirst(l *lua.LState, library *lua.LTable, name string, check func(*lua.LState)) {
	original := library.RawGetString(name).(*lua.LFunction).GFunction
	library.RawSetString(name, l.NewFunction(func(l *lua.LState) int {
		check(l)
		return original(l)
	}))
}

// checkAfter puts a step behind a library's function. The results are on the stack.
func checkAfter(l *lua.LState, library *lua.LTable, name string, check func(*lua.LState)) {
	original := library.RawGetString(name).(*lua.LFunction).GFunction
	library.RawSetString(name, l.NewFunction(func(l *lua.LState) int {
		results := original(l)
		check(l)
		return results
	}))
}

func checkSub(l *lua.LState) {
	l.Replace(-1, substring(l, l.CheckString(1), l.CheckString(l.GetTop())))
}

func checkChar(l *lua.LState) { spend(l, l.GetTop()) }

func checkReverse(l *lua.LState) { spend(l, 2*len(l.CheckString(1))) }

func checkCase(l *lua.LState) {
	text := l.CheckString(1)
	if utf8.ValidString(text) {
		spend(l, len(text))
	} else { // each bad byte becomes a replacement character
		spend(l, len("\uFFFD")*len(text))
	}
}

// checkMessage counts the copy that an error makes of its message.
func checkMessage(l *lua.LState, at int) {
	if message, isString := l.Get(at).(lua.LString); isString {
		spend(l, len(message))
	}
}

func checkError(l *lua.LState) { checkMessage(l, 1) }

func checkAssert(l *lua.LState) {
	if !l.ToBool(1) {
		checkMessage(l, 2)
	}
}

// checkCaught counts the message that pcall returns, which may quote a string of any size.
func checkCaught(l *lua.LState) {
	if l.Get(-2) == lua.LFalse {
		checkMessage(l, -1)
	}
}

// checkHandler does the same for the message that xpcall gives to its handler.
func checkHandler(l *lua.LState) {
	handler := l.CheckFunction(2)
	l.Push(handler) // where a census finds it
	l.Replace(2, l.NewFunction(func(l *lua.LState) int {
		checkMessage(l, 1)
		l.Insert(handler, 1)
		l.Call(1, 1)
		return 1
	}))
}

func checkRawSet(l *lua.LState) { machineOf(l).prepareKey(l.CheckTable(1), l.CheckAny(2)) }

func checkInsert(l *lua.LState) {
	table := l.CheckTable(1)
	length := len(raw(table).array)
	if l.GetTop() > 2 {
		if position := l.CheckInt(2); position < 1 || position > length {
			machineOf(l).prepareKey(table, lua.LNumber(position))
			return
		}
	}
	machineOf(l).growList(raw(table), length+1)
}

func repeat(l *lua.LState) int {
	text, count := l.CheckString(1), max(l.CheckInt(2), 0)
	count = min(count, math.MaxInt/2/max(len(text), 1)) // against overflow; it is still too much
	spend(l, len(text)*count)
	l.Push(lua.LString(strings.Repeat(text, count)))
	return 1
}

// checkFormat holds string.format, which is Go's, to what Lua's can do, and spends the most that it could write.
func checkFormat(l *lua.LState) {
	format := l.CheckString(1)
	size, growth := len(format), 1
	for _, rest, found := strings.Cut(format, "%"); found; _, rest, found = strings.Cut(rest, "%") {
		verb := strings.TrimLeft(rest, "+-# .0123456789")
		number := 0
		for _, c := range rest[:len(rest)-len(verb)] {
			if number = 10*number + int(c-'0'); c < '0' {
				number = 0
			}
			if size += number; number > 9999 {
				l.RaiseError("string.format: a width or precision is over 9999")
			}
		}
		if verb == "" {
			break
		}
		switch verb[0] {
		case '[', '*':
			l.RaiseError("string.format: invalid option %c", verb[0])
		case 'q', 'x', 'X', 'v':
			growth = len("0x00 ")
		}
		rest, size = verb[1:], size+len("%!d(MISSING)")
	}
	for i := 2; i <= l.GetTop(); i++ {
		switch value := l.Get(i).(type) {
		case lua.LString:
			size += growth * len(value)
		case *lua.LTable, *lua.LFunction, *lua.LUserData:
			l.Replace(i, lua.LString(value.String())) // or %d would print all that it holds
		default:
			size += maxNumberLength
		}
	}
	spend(l, 2*size) // Go's buffer, and the result
}

func checkJoin(l *lua.LState) {
	list, separator, size := l.CheckTable(1), l.OptString(2, ""), 0
	length := list.Len()
	for i, last := max(min(l.OptInt(3, 1), length), 1), min(l.OptInt(4, length), length); i <= last; i++ {
		text, isString := list.RawGetInt(i).(lua.LString)
		size += len(text) + len(separator)
		if !isString {
			size += maxNumberLength
		}
	}
	spend(l, size)
}

// checkSort has table.sort read the clock at each comparison, as a comparator in Lua does anyway.
func checkSort(l *lua.LState) {
	given, _ := l.Get(2).(*lua.LFunction)
	if l.Get(2) != lua.LNil && (given == nil || !given.IsG) {
		return
	}
	l.SetTop(1)
	l.Push(l.NewFunction(func(l *lua.LState) int {
		if checkClock(l); given == nil {
			l.Push(lua.LBool(l.LessThan(l.Get(1), l.Get(2))))
		} else {
			l.Insert(given, 1)
			l.Call(2, 1)
		}
		return 1
	}))
}

func checkDate(l *lua.LState) {
	length := len(l.OptString(1, ""))
	if length > maxDateFormat {
		l.RaiseError("os.date: the format is over 1 KB")
	}
	spend(l, dateTableSize+maxNumberLength*length)
}
