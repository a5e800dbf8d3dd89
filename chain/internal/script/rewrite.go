package script

import (
	"reflect"
	"strconv"

	"github.com/yuin/gopher-lua/ast"
)

// rewrite edits a syntax tree before it is compiled.
func rewrite(node reflect.Value) {
	switch node.Kind() {
	case reflect.Interface:
		if chain, isConcat := node.Interface().(*ast.StringConcatOpExpr); isConcat {
			node.Set(reflect.ValueOf(concatCall(chain)))
		}
		rewrite(node.Elem())
		if assignment, assigns := node.Interface().(*ast.AssignStmt); assigns {
			node.Set(reflect.ValueOf(throughTemporaries(assignment)))
		}
	case reflect.Pointer:
		rewrite(node.Elem())
	case reflect.Slice:
		for i := range node.Len() {
			rewrite(node.Index(i))
		}
	case reflect.Struct:
		for i := range node.NumField() {
			if field := node.Field(i); field.CanSet() {
				rewrite(field)
			}
		}
	}
}

// throughTemporaries has all values worked out before any is assigned. The compiler writes straight
// into a local, so that a, b = b, a loses a, and a = (f(a)) can overwrite a with f.
func throughTemporaries(assignment *ast.AssignStmt) ast.Stmt {
	if call, isCall := assignment.Rhs[0].(*ast.FuncCallExpr); len(assignment.Lhs)+len(assignment.Rhs) == 2 && (!isCall || !call.AdjustRet) {
		return assignment
	}
	values := placed(&ast.LocalAssignStmt{Exprs: assignment.Rhs}, assignment)
	fields, variables := placed(&ast.AssignStmt{}, assignment), placed(&ast.AssignStmt{}, assignment)
	for i, target := range assignment.Lhs {
		name, group := "(value "+strconv.Itoa(i)+")", fields
		if _, isVariable := target.(*ast.IdentExpr); isVariable {
			group = variables
		}
		values.Names = append(values.Names, name)
		group.Lhs, group.Rhs = append(group.Lhs, target), append(group.Rhs, placed(&ast.IdentExpr{Value: name}, assignment))
	}
	// Fields go first: in i, t[i] = 1, 2 the index is the old i.
	return placed(&ast.DoBlockStmt{Stmts: []ast.Stmt{values, fields, variables}}, assignment)
}

// placed gives a new node the lines of the one that it stands for.
func placed[T ast.PositionHolder](node T, like ast.PositionHolder) T {
	node.SetLine(like.Line())
	node.SetLastLine(like.LastLine())
	return node
}

// concatCall turns a .. b .. c into a call of concat. The interpreter has no hook for the operator,
// with which a loop takes gigabytes in a few instructions.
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
