package script

import (
	"reflect"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

// concatName is a global that no script can spell.
const concatName = "(concatenation)"

// boundConcats turns each a .. b .. c in a syntax tree into a call of concat. The interpreter has no
// hook for the operator, with which a loop takes gigabytes in a few instructions.
func boundConcats(node reflect.Value) {
	switch node.Kind() {
	case reflect.Interface:
		if chain, isConcat := node.Interface().(*ast.StringConcatOpExpr); isConcat {
			node.Set(reflect.ValueOf(concatCall(chain)))
		}
		boundConcats(node.Elem())
		if assignment, assigns := node.Interface().(*ast.AssignStmt); assigns {
			shieldCalls(assignment.Rhs)
		}
	case reflect.Pointer:
		boundConcats(node.Elem())
	case reflect.Slice:
		for i := range node.Len() {
			boundConcats(node.Index(i))
		}
	case reflect.Struct:
		for i := range node.NumField() {
			if field := node.Field(i); field.CanSet() {
				boundConcats(field)
			}
		}
	}
}

// shieldCalls writes each call with one result as "nil or call". Given a = (f(a)), where a is the last
// parameter, the compiler builds the call on top of a and the locals after it.
func shieldCalls(values []ast.Expr) {
	for i, value := range values {
		if call, isCall := value.(*ast.FuncCallExpr); isCall && (call.AdjustRet || i < len(values)-1) {
			values[i] = placed(&ast.LogicalOpExpr{Operator: "or", Lhs: placed(&ast.NilExpr{}, call), Rhs: call}, call)
		}
	}
}

// placed gives a new node the lines of the one that it stands for.
func placed[T ast.Expr](node T, like ast.Expr) T {
	node.SetLine(like.Line())
	node.SetLastLine(like.LastLine())
	return node
}

func concatCall(chain *ast.StringConcatOpExpr) ast.Expr {
	call := placed(&ast.FuncCallExpr{Func: placed(&ast.IdentExpr{Value: concatName}, chain), AdjustRet: true}, chain)
	var last ast.Expr
	for more := true; more; chain, more = last.(*ast.StringConcatOpExpr) {
		call.Args, last = append(call.Args, chain.Lhs), chain.Rhs
	}
	switch several := last.(type) { // a last argument would give all of its values
	case *ast.FuncCallExpr:
		several.AdjustRet = true
	case *ast.Comma3Expr:
		several.AdjustRet = true
	}
	call.Args = append(call.Args, last)
	return call
}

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
