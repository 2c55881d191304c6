package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"slices"
)

// switches is the file that is added to the package, for the rewritten code to
// call. With no mutant on, it reports each switch that is reached, and the count
// of steps at each power of two. Tests that run side by side race on the count,
// which only needs to be roughly right.
const switches = `package %s

import (
	mutantCmp "cmp"
	mutantOS "os"
	mutantStrconv "strconv"
)

var (
	mutantID, _       = mutantStrconv.Atoi(mutantOS.Getenv("MUTANT"))
	mutantMaxSteps, _ = mutantStrconv.Atoi(mutantOS.Getenv("MUTANT_STEPS"))
	mutantSteps       int
	mutantReached     [%d + 1]bool
)

func mutantOn(id int) bool {
	if mutantSteps++; mutantID == 0 || mutantSteps > mutantMaxSteps {
		mutantWatch(id)
	}
	return id == mutantID
}

func mutantWatch(id int) {
	if mutantID != 0 {
		mutantOS.Exit(%d)
	}
	if !mutantReached[id] {
		mutantReached[id] = true
		mutantOS.Stderr.WriteString("mutate: reached " + mutantStrconv.Itoa(id) + "\n")
	}
	if n := mutantSteps; n&(n-1) == 0 {
		mutantOS.Stderr.WriteString("mutate: steps " + mutantStrconv.Itoa(n) + "\n")
	}
}

func mutantSum[T ~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~uintptr | ~float32 | ~float64](add bool, a, b T) T {
	if add {
		return a + b
	}
	return a - b
}

func mutantExtreme[T mutantCmp.Ordered](least bool, first T, rest ...T) T {
	for _, v := range rest {
		if least {
			first = min(first, v)
		} else {
			first = max(first, v)
		}
	}
	return first
}
`

// listed is a package as "go list" describes it.
type listed struct {
	ImportPath, Name, Dir, Export string
	GoFiles                       []string
}

// writeOverlay rewrites the target package into scratch. It returns the file for
// the go command's -overlay flag, and the mutants in the order of the source.
func writeOverlay(scratch, target string) (overlay string, mutants []mutant, err error) {
	r := rewriter{fset: token.NewFileSet(), info: &types.Info{Types: map[ast.Expr]types.TypeAndValue{}}}
	pkg, files, err := load(target, r.fset, r.info)
	if err != nil {
		return "", nil, err
	}
	sources := map[string]string{}
	for i, name := range pkg.GoFiles {
		if r.source, err = os.ReadFile(filepath.Join(pkg.Dir, name)); err != nil {
			return "", nil, err
		}
		sources[name] = r.file(files[i])
	}
	sources["mutant_switches.go"] = fmt.Sprintf(switches, pkg.Name, len(r.mutants), exitEndless)

	replace := map[string]string{}
	for name, source := range sources {
		path := filepath.Join(scratch, name)
		if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
			return "", nil, err
		}
		replace[filepath.Join(pkg.Dir, name)] = path
	}
	encoded, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return "", nil, err
	}
	slices.SortStableFunc(r.mutants, func(a, b mutant) int {
		return cmp.Or(cmp.Compare(a.at.Filename, b.at.Filename), cmp.Compare(a.at.Offset, b.at.Offset))
	})
	overlay = filepath.Join(scratch, "overlay.json")
	return overlay, r.mutants, os.WriteFile(overlay, encoded, 0o600)
}

// load parses the target package, and records the types of its expressions in info.
func load(target string, fset *token.FileSet, info *types.Info) (pkg listed, files []*ast.File, err error) {
	output, err := goTool("list", "-pgo=off", "-export", "-deps", "-json=ImportPath,Name,Dir,Export,GoFiles", target)
	if err != nil {
		return pkg, nil, err
	}
	exports := map[string]string{}
	for list := json.NewDecoder(bytes.NewReader(output)); list.More(); { // the target comes last
		pkg = listed{}
		if err := list.Decode(&pkg); err != nil {
			return pkg, nil, err
		}
		exports[pkg.ImportPath] = pkg.Export
	}
	for _, name := range pkg.GoFiles {
		file, err := parser.ParseFile(fset, filepath.Join(pkg.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return pkg, nil, err
		}
		files = append(files, file)
	}
	config := types.Config{Importer: importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})}
	_, err = config.Check(pkg.ImportPath, fset, files, info)
	return pkg, files, err
}
