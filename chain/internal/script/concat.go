package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// concatName is a global that no script can spell.
const concatName = "(concatenation)"

// concat joins its arguments from the right, as the operator does.
func concat(l *lua.LState) int {
	for top := l.GetTop(); top > 1; top = l.GetTop() {
		first := top + 1
		for first > 1 && lua.LVCanConvToString(l.Get(first-1)) {
			first--
		}
		var joined lua.LValue
		if first < top {
			joined = joinFrom(l, first)
		} else {
			first, joined = top-1, concatByMethod(l, l.Get(top-1), l.Get(top))
		}
		l.SetTop(first - 1)
		l.Push(joined)
	}
	return 1
}

func joinFrom(l *lua.LState, first int) lua.LValue {
	pieces, size := make([]string, 0, 8), 0
	for i := first; i <= l.GetTop(); i++ {
		piece := lua.LVAsString(l.Get(i))
		pieces, size = append(pieces, piece), size+len(piece)
	}
	spend(l, size)
	return lua.LString(strings.Join(pieces, ""))
}

func concatByMethod(l *lua.LState, left, right lua.LValue) lua.LValue {
	method := l.GetMetaField(left, "__concat")
	if method == lua.LNil {
		method = l.GetMetaField(right, "__concat")
	}
	if method.Type() != lua.LTFunction {
		l.RaiseError("cannot perform concat operation between %v and %v", left.Type(), right.Type())
	}
	l.Push(method)
	l.Push(left)
	l.Push(right)
	l.Call(2, 1)
	return l.Get(-1)
}
