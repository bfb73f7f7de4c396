package script

import (
	"fmt"
	"slices"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

// The hooks that rewritten code calls. No script can spell these names.
const (
	hookConcat  = "(concat)"
	hookStore   = "(store)"
	hookTable   = "(table)"
	hookKey     = "(key)"
	hookClosure = "(closure)"
	hookNumber  = "(number)"
)

// These bound the compiler's stack, its time, which is quadratic in a function's
// constants, and its memory, which is about 16 KiB for each function.
const (
	maxSyntaxDepth = 200
	maxExpressions = 12_000
	maxFunctions   = 250
)

// rewriter turns each construct that allocates into a call of a hook that pays
// for it. It panics with a message to refuse a script.
type rewriter struct {
	depth, expressions, functions int
	longestLiteral                int
}

func refuse(at ast.PositionHolder, format string, args ...any) {
	panic(fmt.Sprintf("%s:%d: %s", chunkName, at.Line(), fmt.Sprintf(format, args...)))
}

func (r *rewriter) enter(at ast.PositionHolder) {
	if r.depth++; r.depth > maxSyntaxDepth {
		refuse(at, "chunk has too many syntax levels (the limit is %d)", maxSyntaxDepth)
	}
}

// placed gives a new node the position of an old one.
func placed[Node ast.PositionHolder](node Node, at ast.PositionHolder) Node {
	node.SetLine(at.Line())
	node.SetLastLine(at.LastLine())
	return node
}

func ident(name string, at ast.PositionHolder) ast.Expr {
	return placed(&ast.IdentExpr{Value: name}, at)
}

// single keeps a call or "..." from yielding more or fewer values than one.
func single(e ast.Expr) ast.Expr {
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return e
}

func callOf(f ast.Expr, args ...ast.Expr) ast.Expr {
	single(args[len(args)-1])
	return placed(&ast.FuncCallExpr{Func: f, Args: args, AdjustRet: true}, f)
}

func hookStmt(hook string, at ast.PositionHolder, args ...ast.Expr) ast.Stmt {
	return placed(&ast.FuncCallStmt{Expr: callOf(ident(hook, at), args...)}, at)
}

func (r *rewriter) block(stmts []ast.Stmt) []ast.Stmt {
	var out []ast.Stmt
	for _, stmt := range stmts {
		r.enter(stmt)
		if local, ok := stmt.(*ast.LocalAssignStmt); ok && isLocalFunction(local) {
			// The function must stay where it is to see its own name.
			r.function(local.Exprs[0].(*ast.FunctionExpr))
			out = append(out, local, hookStmt(hookClosure, local, ident(local.Names[0], local)))
		} else {
			out = append(out, r.stmt(stmt))
		}
		r.depth--
	}
	return out
}

func isLocalFunction(s *ast.LocalAssignStmt) bool {
	if len(s.Names) != 1 || len(s.Exprs) != 1 {
		return false
	}
	_, ok := s.Exprs[0].(*ast.FunctionExpr)
	return ok
}

func (r *rewriter) stmt(stmt ast.Stmt) ast.Stmt {
	switch s := stmt.(type) {
	case *ast.AssignStmt:
		return assignment(s, r.exprs(s.Lhs), r.exprs(s.Rhs))
	case *ast.FuncDefStmt:
		target := s.Name.Func
		if target == nil {
			target = placed(&ast.AttrGetExpr{Object: s.Name.Receiver, Key: placed(&ast.StringExpr{Value: s.Name.Method}, s)}, s)
			s.Func.ParList.Names = slices.Insert(s.Func.ParList.Names, 0, "self")
		}
		return assign(s, r.expr(target), r.expr(s.Func))
	case *ast.LocalAssignStmt:
		r.exprs(s.Exprs)
	case *ast.FuncCallStmt:
		s.Expr = r.expr(s.Expr)
	case *ast.DoBlockStmt:
		s.Stmts = r.block(s.Stmts)
	case *ast.WhileStmt:
		s.Condition, s.Stmts = r.expr(s.Condition), r.block(s.Stmts)
	case *ast.RepeatStmt:
		s.Condition, s.Stmts = r.expr(s.Condition), r.block(s.Stmts)
	case *ast.IfStmt:
		s.Condition, s.Then, s.Else = r.expr(s.Condition), r.block(s.Then), r.block(s.Else)
	case *ast.NumberForStmt:
		s.Init, s.Limit, s.Step, s.Stmts = r.loopBound(s.Init), r.loopBound(s.Limit), r.loopBound(s.Step), r.block(s.Stmts)
	case *ast.GenericForStmt:
		s.Exprs, s.Stmts = r.exprs(s.Exprs), r.block(s.Stmts)
	case *ast.ReturnStmt:
		r.exprs(s.Exprs)
	case *ast.BreakStmt:
	default:
		refuse(stmt, "goto and labels are not part of Lua 5.1")
	}
	return stmt
}

// loopBound lets "for i = 1, ARGV[1]" work as in Lua; gopher-lua accepts only numbers.
func (r *rewriter) loopBound(e ast.Expr) ast.Expr {
	switch e.(type) {
	case nil, *ast.NumberExpr:
		return r.expr(e)
	}
	return callOf(ident(hookNumber, e), r.expr(e))
}

func assign(at ast.Stmt, target, value ast.Expr) ast.Stmt {
	if field, ok := target.(*ast.AttrGetExpr); ok {
		return hookStmt(hookStore, at, field.Object, field.Key, value)
	}
	return placed(&ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{value}}, at)
}

// assignment evaluates both sides of a multiple assignment before the first store, as Lua does.
func assignment(at ast.Stmt, targets, values []ast.Expr) ast.Stmt {
	if len(targets) == 1 && len(values) == 1 {
		return assign(at, targets[0], values[0])
	}
	locals := placed(&ast.LocalAssignStmt{}, at)
	declare := func() ast.Expr {
		name := "(" + strconv.Itoa(len(locals.Names)) + ")"
		locals.Names = append(locals.Names, name)
		return ident(name, at)
	}
	for _, target := range targets {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			locals.Exprs = append(locals.Exprs, field.Object, field.Key)
			field.Object, field.Key = declare(), declare()
		}
	}
	locals.Exprs = append(locals.Exprs, values...)
	var stmts []ast.Stmt
	for _, target := range targets {
		stmts = append(stmts, assign(at, target, declare()))
	}
	stmts = append(stmts, locals)
	slices.Reverse(stmts)
	return placed(&ast.DoBlockStmt{Stmts: stmts}, at)
}

func (r *rewriter) exprs(list []ast.Expr) []ast.Expr {
	for i, e := range list {
		list[i] = r.expr(e)
	}
	return list
}

func (r *rewriter) expr(expr ast.Expr) ast.Expr {
	if expr == nil {
		return nil
	}
	r.enter(expr)
	defer func() { r.depth-- }()
	if r.expressions++; r.expressions > maxExpressions {
		refuse(expr, "the script has more than %d expressions", maxExpressions)
	}
	switch e := expr.(type) {
	case *ast.StringExpr:
		r.longestLiteral = max(r.longestLiteral, len(e.Value))
	case *ast.NumberExpr:
		// gopher-lua would read 010 as octal.
		number, ok := parseNumber(e.Value)
		if !ok {
			refuse(e, "malformed number near '%.40s'", e.Value)
		}
		e.Value = strconv.FormatFloat(number, 'e', -1, 64)
	case *ast.AttrGetExpr:
		e.Object, e.Key = r.expr(e.Object), r.expr(e.Key)
	case *ast.FuncCallExpr:
		e.Func, e.Receiver, e.Args = r.expr(e.Func), r.expr(e.Receiver), r.exprs(e.Args)
	case *ast.LogicalOpExpr:
		e.Lhs, e.Rhs = r.expr(e.Lhs), r.expr(e.Rhs)
	case *ast.RelationalOpExpr:
		e.Lhs, e.Rhs = r.expr(e.Lhs), r.expr(e.Rhs)
	case *ast.ArithmeticOpExpr:
		e.Lhs, e.Rhs = r.expr(e.Lhs), r.expr(e.Rhs)
	case *ast.UnaryMinusOpExpr:
		e.Expr = r.expr(e.Expr)
	case *ast.UnaryNotOpExpr:
		e.Expr = r.expr(e.Expr)
	case *ast.UnaryLenOpExpr:
		e.Expr = r.expr(e.Expr)
	case *ast.StringConcatOpExpr:
		var operands []ast.Expr
		for link, ok := e, true; ok; link, ok = expr.(*ast.StringConcatOpExpr) {
			operands, expr = append(operands, link.Lhs), link.Rhs
		}
		return callOf(ident(hookConcat, e), r.exprs(append(operands, expr))...)
	case *ast.FunctionExpr:
		r.function(e)
		return callOf(ident(hookClosure, e), e)
	case *ast.TableExpr:
		return r.constructor(e)
	}
	return expr
}

func (r *rewriter) function(f *ast.FunctionExpr) {
	if r.functions++; r.functions > maxFunctions {
		refuse(f, "the script has more than %d functions", maxFunctions)
	}
	f.Stmts = r.block(f.Stmts)
}

// constructor makes hookTable(cost)({…}): the first call pays for what is known
// beforehand, and returns a function that pays for the list's actual length.
func (r *rewriter) constructor(t *ast.TableExpr) ast.Expr {
	var listed, keyed, highestIndex int
	for i, field := range t.Fields {
		field.Key, field.Value = r.expr(field.Key), r.expr(field.Value)
		if listed > 0 && listed%lua.FieldsPerFlush == 0 && (field.Key != nil || i == len(t.Fields)-1 && isOpenEnded(field.Value)) {
			refuse(t, "the interpreter cannot build a table in which exactly %d list items precede a key or a final call; reorder them", listed)
		}
		switch key := field.Key.(type) {
		case nil:
			listed++
			continue
		case *ast.StringExpr:
		case *ast.NumberExpr:
			number, _ := parseNumber(key.Value)
			highestIndex = max(highestIndex, arrayIndex(lua.LNumber(number)))
		default:
			field.Key = callOf(ident(hookKey, key), key)
		}
		keyed++
		single(field.Value)
	}
	cost := tableCost + listed*slotCost + keyed*(entryCost+pinCost)
	if keyed > 0 {
		cost += smallHashCost
	}
	if highestIndex > 0 {
		cost += arrayCost + highestIndex*slotCost
	}
	return callOf(callOf(ident(hookTable, t), placed(&ast.NumberExpr{Value: strconv.Itoa(cost)}, t)), t)
}

func isOpenEnded(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		return !e.AdjustRet
	case *ast.Comma3Expr:
		return !e.AdjustRet
	}
	return false
}
