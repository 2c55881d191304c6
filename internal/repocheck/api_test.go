package repocheck

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/surface"
)

func TestRecordedAPI(t *testing.T) {
	surface.Check(t, "testdata/api.txt", exportedAPI(t))
}

func TestAPINamesNothingHidden(t *testing.T) {
	for _, feature := range exportedAPI(t) {
		if strings.Contains(feature, "panjf2000") || strings.Contains(feature, "internal/") {
			t.Errorf("exposes gnet or an internal package: %s", feature)
		}
	}
}

func TestFeatures(t *testing.T) {
	const source = `package p
		const C, c = 4, 5
		var V error
		func F[M any](name string, rest ...M) (n int, err error) { return }
		type A = []int
		type N func(named int)
		type I interface { B(); A(x int) }
		type S[M comparable] struct { On func(m *M); inner; hidden int }
		func (*S[M]) Set(m M) {}
		type inner struct{ Promoted int }
		func (inner) Get() int { return 0 }`
	want := []string{
		"p: type A = []int",
		"p: const C untyped int = 4",
		"p: func F[M any](string, ...M) (int, error)",
		"p: type I interface { A(int); B() }",
		"p: type N func(int)",
		"p: type S[M comparable] struct",
		"p: field S.On func(*M)",
		"p: field S.Promoted int",
		"p: method S.Get() int",
		"p: method *S.Set(M)",
		"p: var V error",
	}
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", source, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := new(types.Config).Check(module+"/p", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if got := features(pkg); !slices.Equal(got, want) {
		t.Errorf("got:\n%s", strings.Join(got, "\n"))
	}
}

// exportedAPI reads the public packages from the compiler's export data.
func exportedAPI(t *testing.T) (all []string) {
	public, exports := publicPackages(t, "./..."), map[string]string{}
	for _, line := range goTool(t, append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...) {
		path, file, _ := strings.Cut(line, " ")
		exports[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	for _, path := range public {
		pkg, err := packages.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, features(pkg)...)
	}
	return all
}

// features describes a package so that a compatible change only adds lines, and
// any other alters or removes one.
func features(pkg *types.Package) []string {
	d := describer{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			d.add("const %s %s = %s", name, d.typ(object.Type()), object.Val().ExactString())
		case *types.Var:
			d.add("var %s %s", name, d.typ(object.Type()))
		case *types.Func:
			d.add("func %s%s%s", name, d.typeParams(object.Signature().TypeParams()), d.signature(object.Type()))
		case *types.TypeName:
			if named, ok := object.Type().(*types.Named); ok {
				d.named(name, named)
			} else {
				d.add("type %s = %s", name, d.typ(types.Unalias(object.Type())))
			}
		}
	}
	return d.lines
}

type describer struct {
	pkg   *types.Package
	lines []string
}

func shortPath(pkg *types.Package) string { return strings.TrimPrefix(pkg.Path(), module+"/") }

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, shortPath(d.pkg)+": "+fmt.Sprintf(format, args...))
}

func (d *describer) named(name string, named *types.Named) {
	head := "type " + name + d.typeParams(named.TypeParams())
	switch underlying := named.Underlying().(type) {
	case *types.Interface:
		// One line, since a further method breaks every implementation.
		var methods []string
		for m := range underlying.Methods() {
			methods = append(methods, m.Name()+d.signature(m.Type()))
		}
		d.add("%s interface { %s }", head, strings.Join(methods, "; "))
		return
	case *types.Struct:
		d.add("%s struct", head)
		d.fields(name, underlying)
	default:
		d.add("%s %s", head, d.typ(underlying))
	}
	onValue := types.NewMethodSet(named)
	for selection := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		m, receiver := selection.Obj(), name
		if onValue.Lookup(d.pkg, m.Name()) == nil {
			receiver = "*" + name
		}
		if m.Exported() {
			d.add("method %s.%s%s", receiver, m.Name(), d.signature(m.Type()))
		}
	}
}

func (d *describer) fields(owner string, s *types.Struct) {
	for field := range s.Fields() {
		if field.Exported() {
			d.add("field %s.%s %s", owner, field.Name(), d.typ(field.Type()))
		} else if inner, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			d.fields(owner, inner)
		}
	}
}

func (d *describer) typeParams(list *types.TypeParamList) string {
	if list.Len() == 0 {
		return ""
	}
	var params []string
	for p := range list.TypeParams() {
		params = append(params, p.Obj().Name()+" "+d.typ(p.Constraint()))
	}
	return "[" + strings.Join(params, ", ") + "]"
}

func (d *describer) signature(t types.Type) string { return strings.TrimPrefix(d.typ(t), "func") }

func (d *describer) typ(t types.Type) string {
	return types.TypeString(withoutNames(t), func(pkg *types.Package) string {
		if pkg == d.pkg {
			return ""
		}
		return shortPath(pkg)
	})
}

// withoutNames drops the names of a function's parameters and results, which
// are free to change.
func withoutNames(t types.Type) types.Type {
	s, ok := t.(*types.Signature)
	if !ok {
		return t
	}
	strip := func(tuple *types.Tuple) *types.Tuple {
		var unnamed []*types.Var
		for v := range tuple.Variables() {
			unnamed = append(unnamed, types.NewParam(token.NoPos, nil, "", withoutNames(v.Type())))
		}
		return types.NewTuple(unnamed...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(s.Params()), strip(s.Results()), s.Variadic())
}
