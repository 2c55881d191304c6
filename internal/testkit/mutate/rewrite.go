package main

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// This file has the kinds of mutant. Each is made wherever it can be:
//
//	a < b           the boundary moves: a <= b; likewise <=, > and >=
//	a == b, !a      any comparison is negated, and a negation is dropped
//	a && b          a || b, a alone and b alone; likewise ||
//	if a, case a    the condition is always true, and always false
//	a + b           a - b, and the reverse; likewise += and ++
//	true            false, and the reverse
//	min(a, b)       max(a, b), and the reverse
//	a statement     is deleted, if the function would compile without it

// mutant is one small change to the source.
type mutant struct {
	id       int    // from 1
	pkg      string // its import path
	at       token.Position
	from, to string
}

func (m mutant) String() string {
	return fmt.Sprintf("%s:%d:%d: %s => %s", m.at.Filename, m.at.Line, m.at.Column, m.from, m.to)
}

// opposites gives the operator that takes each one's place.
var opposites = map[token.Token]token.Token{
	token.LSS: token.LEQ, token.LEQ: token.LSS, token.GTR: token.GEQ, token.GEQ: token.GTR,
	token.LAND: token.LOR, token.LOR: token.LAND,
	token.ADD: token.SUB, token.SUB: token.ADD,
	token.ADD_ASSIGN: token.SUB_ASSIGN, token.SUB_ASSIGN: token.ADD_ASSIGN,
	token.INC: token.DEC, token.DEC: token.INC,
}

// rewriter turns source text into text that holds all its mutants. The result
// evaluates each operand once and in the same order, whichever mutant is on.
type rewriter struct {
	fset    *token.FileSet
	info    *types.Info
	pkg     string     // the import path of the current package
	source  []byte     // of the current file
	path    []ast.Node // from the function to the current node's parent
	mutants []mutant
}

func (r *rewriter) file(f *ast.File) string {
	var out strings.Builder
	done := f.FileStart
	for _, decl := range f.Decls {
		if fn, ok := decl.(*ast.FuncDecl); ok && fn.Body != nil {
			r.path = []ast.Node{fn}
			out.WriteString(r.between(done, fn.Body.Pos()) + r.rewrite(fn.Body))
			done = fn.End()
		}
	}
	return out.String() + r.between(done, f.FileEnd)
}

func (r *rewriter) between(from, to token.Pos) string {
	return string(r.source[r.fset.Position(from).Offset:r.fset.Position(to).Offset])
}

func (r *rewriter) text(n ast.Node) string { return r.between(n.Pos(), n.End()) }

// swapped returns the text of n with the opposite of the operator at pos.
func (r *rewriter) swapped(n ast.Node, op token.Token, pos token.Pos) string {
	return r.between(n.Pos(), pos) + opposites[op].String() + r.between(pos+token.Pos(len(op.String())), n.End())
}

// add records a mutant of n, and returns the expression that says whether it is on.
func (r *rewriter) add(n ast.Node, to string) string {
	oneLine := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	r.mutants = append(r.mutants, mutant{len(r.mutants) + 1, r.pkg, r.fset.Position(n.Pos()), oneLine(r.text(n)), oneLine(to)})
	return fmt.Sprintf("mutantOn(%d)", len(r.mutants))
}

// inside returns the text of n, with its children rewritten.
func (r *rewriter) inside(n ast.Node) string {
	var out strings.Builder
	done := n.Pos()
	ast.Inspect(n, func(child ast.Node) bool {
		if child != nil && child != n {
			out.WriteString(r.between(done, child.Pos()) + r.child(n, child))
			done = child.End()
		}
		return child == n
	})
	return out.String() + r.between(done, n.End())
}

func (r *rewriter) child(parent, n ast.Node) string {
	r.path = append(r.path, parent)
	defer func() { r.path = r.path[:len(r.path)-1] }()
	return r.rewrite(n)
}

func (r *rewriter) rewrite(n ast.Node) string {
	switch n := n.(type) {
	case *ast.GenDecl:
		if n.Tok != token.VAR {
			return r.text(n)
		}
	case ast.Expr:
		return r.condition(n, r.expression(n))
	case ast.Stmt:
		return r.statement(n)
	}
	return r.inside(n)
}

// is reports whether the type of e has one of the given properties.
func (r *rewriter) is(e ast.Expr, properties types.BasicInfo) bool {
	t := r.info.TypeOf(e)
	if t == nil {
		return false
	}
	basic, ok := t.Underlying().(*types.Basic)
	return ok && basic.Info()&properties != 0
}

func (r *rewriter) isNumber(e ast.Expr) bool { return r.is(e, types.IsInteger|types.IsFloat) }

func (r *rewriter) expression(e ast.Expr) string {
	switch text := r.text(e); {
	case text == "true":
		return "!" + r.add(e, "false")
	case text == "false":
		return r.add(e, "true")
	case r.info.Types[e].Value != nil:
		return text
	}
	switch e := e.(type) {
	case *ast.BinaryExpr:
		return r.binary(e)
	case *ast.UnaryExpr:
		if e.Op == token.NOT {
			return fmt.Sprintf("(%s != %s)", r.inside(e), r.add(e, r.text(e.X)))
		}
	case *ast.CallExpr:
		if name := r.text(e.Fun); r.info.Types[e.Fun].IsBuiltin() && (name == "min" || name == "max") {
			other := map[string]string{"min": "max", "max": "min"}[name]
			on := r.add(e, other+strings.TrimPrefix(r.text(e), name))
			return fmt.Sprintf("mutantExtreme(%t != %s, %s", name == "min", on, strings.TrimPrefix(r.inside(e), name+"("))
		}
	}
	return r.inside(e)
}

func (r *rewriter) binary(e *ast.BinaryExpr) string {
	either := func(usual string) string {
		swapped := r.swapped(e, e.Op, e.OpPos)
		if e.Op == token.LAND || e.Op == token.LOR { // the other operator binds differently
			swapped = fmt.Sprintf("%s %s %s", r.operand(e.X), opposites[e.Op], r.operand(e.Y))
		}
		return fmt.Sprintf("(%[1]s && (%[2]s) || !%[1]s && (%[3]s))", r.add(e, swapped), swapped, usual)
	}
	negated := func(usual string) string {
		return fmt.Sprintf("((%s) != %s)", usual, r.add(e, "!("+r.text(e)+")"))
	}
	switch e.Op {
	case token.EQL, token.NEQ:
		return negated(r.inside(e))
	case token.LSS, token.LEQ, token.GTR, token.GEQ:
		return negated(either(r.inside(e)))
	case token.LAND, token.LOR:
		return either(r.inside(e))
	case token.ADD, token.SUB:
		if r.isNumber(e) {
			on := r.add(e, r.swapped(e, e.Op, e.OpPos))
			return fmt.Sprintf("mutantSum(%t != %s, %s, %s)", e.Op == token.ADD, on, r.child(e, e.X), r.child(e, e.Y))
		}
	}
	return r.inside(e)
}

// operand returns the text of e, in brackets if it is a chain of && or ||.
func (r *rewriter) operand(e ast.Expr) string {
	if b, ok := e.(*ast.BinaryExpr); ok && (b.Op == token.LAND || b.Op == token.LOR) {
		return "(" + r.text(e) + ")"
	}
	return r.text(e)
}

// condition adds the mutants that depend on what e decides. text is e, rewritten.
func (r *rewriter) condition(e ast.Expr, text string) string {
	always := func(text string) string { return fmt.Sprintf("(%s || (%s))", r.add(e, "true"), text) }
	never := func(text string) string { return fmt.Sprintf("(!%s && (%s))", r.add(e, "false"), text) }
	if r.info.Types[e].Value != nil || !r.is(e, types.IsBoolean) {
		return text
	}
	switch parent := r.path[len(r.path)-1].(type) {
	case *ast.IfStmt:
		return always(never(text))
	case *ast.CaseClause:
		if s, ok := r.path[len(r.path)-3].(*ast.SwitchStmt); ok && s.Tag == nil {
			return always(never(text))
		}
	case *ast.BinaryExpr:
		switch chain, _ := e.(*ast.BinaryExpr); {
		case chain != nil && chain.Op == parent.Op: // its own operands are dropped
		case parent.Op == token.LAND:
			return always(text)
		case parent.Op == token.LOR:
			return never(text)
		}
	}
	return text
}

func (r *rewriter) statement(s ast.Stmt) string {
	text := r.inside(s)
	if !r.deletable(s) {
		return text
	}
	var listed bool
	switch parent := r.path[len(r.path)-1].(type) {
	case *ast.BlockStmt, *ast.CaseClause:
		listed = true
	case *ast.CommClause:
		if listed = s != parent.Comm; !listed {
			return text
		}
	case *ast.TypeSwitchStmt, *ast.LabeledStmt:
		return text
	}

	var swapped string
	switch s := s.(type) {
	case *ast.IncDecStmt:
		swapped = r.swapped(s, s.Tok, s.TokPos)
	case *ast.AssignStmt:
		if opposites[s.Tok] != token.ILLEGAL && r.isNumber(s.Lhs[0]) {
			swapped = r.swapped(s, s.Tok, s.TokPos)
		}
	}
	text = fmt.Sprintf("if !%s { %s }", r.add(s, "deleted"), text)
	if swapped != "" {
		text = fmt.Sprintf("if %s { %s } else %s", r.add(s, swapped), swapped, text)
	}
	if !listed { // it is in the header of an if, a for or a switch
		return "func() { " + text + " }()"
	}
	return text
}

// deletable reports whether s declares nothing, and cannot be the statement that
// a function with results has to end in.
func (r *rewriter) deletable(s ast.Stmt) bool {
	switch s := s.(type) {
	case *ast.AssignStmt:
		return s.Tok != token.DEFINE
	case *ast.IncDecStmt, *ast.DeferStmt, *ast.GoStmt, *ast.SendStmt:
		return true
	case *ast.BranchStmt:
		return s.Tok == token.BREAK || s.Tok == token.CONTINUE
	case *ast.ExprStmt:
		return !strings.HasPrefix(r.text(s), "panic(") || !r.hasResults()
	case *ast.ReturnStmt:
		return !r.hasResults()
	}
	return false
}

// hasResults reports whether the function being rewritten returns values.
func (r *rewriter) hasResults() bool {
	for _, n := range slices.Backward(r.path) {
		if literal, ok := n.(*ast.FuncLit); ok {
			return literal.Type.Results != nil
		}
	}
	return r.path[0].(*ast.FuncDecl).Type.Results != nil
}
