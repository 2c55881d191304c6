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

// switches is the file that is added to each package, for the rewritten code to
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
	DepOnly                       bool
}

// list returns the packages that match pattern, each before those in its
// subdirectories, and an importer of all that they depend on.
func list(pattern string, fset *token.FileSet) (targets []listed, imports types.Importer, err error) {
	output, err := goTool("list", "-pgo=off", "-export", "-deps", "-json=ImportPath,Name,Dir,Export,GoFiles,DepOnly", pattern)
	if err != nil {
		return nil, nil, err
	}
	exports := map[string]string{}
	for packages := json.NewDecoder(bytes.NewReader(output)); packages.More(); {
		var pkg listed
		if err := packages.Decode(&pkg); err != nil {
			return nil, nil, err
		}
		exports[pkg.ImportPath] = pkg.Export
		if !pkg.DepOnly && len(pkg.GoFiles) > 0 {
			targets = append(targets, pkg)
		}
	}
	slices.SortFunc(targets, func(a, b listed) int { return cmp.Compare(a.Dir, b.Dir) })
	return targets, importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) }), nil
}

// overlay is the target packages, rewritten.
type overlay struct {
	file     string   // for the go command's -overlay flag
	packages []string // their import paths
	mutants  []mutant // in the order of the source
}

// writeOverlay rewrites the packages that match pattern into scratch.
func writeOverlay(scratch, pattern string) (o overlay, err error) {
	r := rewriter{fset: token.NewFileSet(), info: &types.Info{Types: map[ast.Expr]types.TypeAndValue{}}}
	targets, imports, err := list(pattern, r.fset)
	if err != nil {
		return o, err
	}
	sources := map[string]string{}
	for _, pkg := range targets {
		if err := r.rewritePackage(pkg, targets[0].Dir, imports, sources); err != nil {
			return o, err
		}
		o.packages = append(o.packages, pkg.ImportPath)
	}

	replace := map[string]string{}
	for original, source := range sources {
		replace[original] = filepath.Join(scratch, fmt.Sprint(len(replace), ".go"))
		if err := os.WriteFile(replace[original], []byte(source), 0o600); err != nil {
			return o, err
		}
	}
	encoded, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return o, err
	}
	slices.SortStableFunc(r.mutants, func(a, b mutant) int {
		return cmp.Or(cmp.Compare(a.pkg, b.pkg), cmp.Compare(a.at.Filename, b.at.Filename), cmp.Compare(a.at.Offset, b.at.Offset))
	})
	o.file, o.mutants = filepath.Join(scratch, "overlay.json"), r.mutants
	return o, os.WriteFile(o.file, encoded, 0o600)
}

// rewritePackage puts the new text of each file of pkg into sources, under the file's
// path. Its mutants give their file's name relative to root.
func (r *rewriter) rewritePackage(pkg listed, root string, imports types.Importer, sources map[string]string) error {
	dir, err := filepath.Rel(root, pkg.Dir)
	if err != nil {
		return err
	}
	files, texts := make([]*ast.File, len(pkg.GoFiles)), make([][]byte, len(pkg.GoFiles))
	for i, name := range pkg.GoFiles {
		texts[i], err = os.ReadFile(filepath.Join(pkg.Dir, name))
		if err != nil {
			return err
		}
		files[i], err = parser.ParseFile(r.fset, filepath.ToSlash(filepath.Join(dir, name)), texts[i], parser.SkipObjectResolution)
		if err != nil {
			return err
		}
	}
	config := types.Config{Importer: imports}
	if _, err := config.Check(pkg.ImportPath, r.fset, files, r.info); err != nil {
		return err
	}
	for i, name := range pkg.GoFiles {
		r.pkg, r.source = pkg.ImportPath, texts[i]
		sources[filepath.Join(pkg.Dir, name)] = r.file(files[i])
	}
	sources[filepath.Join(pkg.Dir, "mutant_switches.go")] = fmt.Sprintf(switches, pkg.Name, len(r.mutants), exitEndless)
	return nil
}
