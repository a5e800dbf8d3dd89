package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// The clock is read between instructions, so no one instruction may take much time or memory.
const (
	maxRepeated = 16 << 20 // what string.rep makes
	// A phase may make maxMade bytes of large strings. Small ones are mostly garbage at once.
	largeString = 1 << 20
	maxMade     = 256 << 20

	maxDateFormat = 1 << 10
	// maxListIndex bounds the part of a table that is a slice, which t[n] = v fills up to n.
	maxListIndex = 1 << 20
)

func init() { lua.MaxArrayIndex = maxListIndex }

func checkClock(l *lua.LState) {
	if err := l.Context().Err(); err != nil {
		l.RaiseError("%v", err)
	}
}

// afford ends the script unless it may make a string of that size.
func afford(l *lua.LState, size int) {
	if size >= largeString && size > maxMade-l.Context().(*limits).made {
		l.RaiseError("the script made over 256 MB of large strings")
	}
}

// spend is afford, and counts the string.
func spend(l *lua.LState, size int) {
	if afford(l, size); size >= largeString {
		l.Context().(*limits).made += size
	}
}

// checkFirst puts a check in front of a library's function.
func checkFirst(l *lua.LState, library *lua.LTable, name string, check func(*lua.LState)) {
	original := library.RawGetString(name).(*lua.LFunction).GFunction
	library.RawSetString(name, l.NewFunction(func(l *lua.LState) int {
		check(l)
		return original(l)
	}))
}

func checkCopy(l *lua.LState) { spend(l, len(l.CheckString(1))) }

func repeat(l *lua.LState) int {
	text, count := l.CheckString(1), max(l.CheckInt(2), 0)
	if count > maxRepeated || len(text)*count > maxRepeated {
		l.RaiseError("string.rep: the result would be over 16 MB")
	}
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
		afford(l, size)
	}
	for i := 2; i <= l.GetTop(); i++ {
		switch value := l.Get(i).(type) {
		case lua.LString:
			size += growth * len(value)
		case *lua.LTable, *lua.LFunction, *lua.LUserData:
			l.Replace(i, lua.LString(value.String())) // or %d would print all that it holds
		}
	}
	spend(l, size)
}

func checkJoin(l *lua.LState) {
	list, separator, size := l.CheckTable(1), l.OptString(2, ""), 0
	length := list.Len()
	for i, last := max(min(l.OptInt(3, 1), length), 1), min(l.OptInt(4, length), length); i <= last; i++ {
		text, _ := list.RawGetInt(i).(lua.LString)
		size += len(text) + len(separator)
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
	if len(l.OptString(1, "")) > maxDateFormat {
		l.RaiseError("os.date: the format is over 1 KB")
	}
}
