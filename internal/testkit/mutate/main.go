// Mutate measures whether a package's tests can fail. It plants one small fault
// at a time, a mutant, and lists the survivors: those that no test notices.
//
//	mutate [-min PERCENT] [-only REGEXP] [-then 'PACKAGE FLAGS'] PACKAGES
//
// PACKAGES is one package, or a pattern such as ./dir/... A mutant meets the tests of its
// own package first, then those of the other PACKAGES, and then those that -then names.
//
// Compiling each of some thousand mutants would take hours. So each package is
// rewritten once, with every mutant behind a switch, and an environment variable
// says which one is on. The price is that constants, and the values of
// package-level variables, are not mutated. The files on disk are not changed.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"
)

type options struct {
	target  string         // the pattern of the packages to mutate
	then    []string       // further tests: each a package, and flags for its test binary
	only    *regexp.Regexp // which mutants to try
	minimum float64        // the percentage that must be caught
	timeout time.Duration
}

func main() {
	o := options{only: regexp.MustCompile("")}
	flag.Float64Var(&o.minimum, "min", 90, "fail if fewer than this `percent` of the mutants are caught")
	flag.DurationVar(&o.timeout, "timeout", 2*time.Minute, "count a mutant as caught if its tests block for this long")
	flag.Func("only", "try only the mutants whose line in the report would match `regexp`", func(s string) (err error) {
		o.only, err = regexp.Compile(s)
		return err
	})
	flag.Func("then", "run the tests of this `package`, with any flags that follow its name, on each survivor", func(s string) error {
		if strings.TrimSpace(s) == "" {
			return errors.New("no package is named")
		}
		o.then = append(o.then, s)
		return nil
	})
	if flag.Parse(); flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: mutate [flags] PACKAGES")
		flag.PrintDefaults()
		os.Exit(2)
	}
	o.target = flag.Arg(0)
	if err := run(os.Stdout, o); err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func run(w io.Writer, o options) error {
	began := time.Now()
	scratch, err := os.MkdirTemp("", "mutate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	rewritten, err := writeOverlay(scratch, o.target)
	if err != nil {
		return err
	}
	mutants := slices.DeleteFunc(rewritten.mutants, func(m mutant) bool { return !o.only.MatchString(m.String()) })
	if len(mutants) == 0 {
		return fmt.Errorf("%s has no mutant that matches %q", o.target, o.only)
	}
	var suites []*suite
	for _, command := range slices.Concat(rewritten.packages, o.then) {
		s, err := newSuite(scratch, rewritten.file, strings.Fields(command), o.timeout)
		if err != nil {
			return err
		}
		suites = append(suites, s)
	}

	caught, err := try(w, mutants, suites)
	if err != nil {
		return err
	}
	for _, s := range suites {
		fmt.Fprintf(w, "%s caught %d, of which %d by not ending\n", s.name, s.caught, s.endless)
	}
	percent := 100 * float64(caught) / float64(len(mutants))
	fmt.Fprintf(w, "caught %d of %d mutants (%.1f%%) in %v\n", caught, len(mutants), percent, time.Since(began).Round(time.Second))
	if percent < o.minimum {
		return fmt.Errorf("the tests must catch at least %g%% of the mutants", o.minimum)
	}
	return nil
}

// try runs the suites on each mutant until one catches it, and prints the survivors.
func try(w io.Writer, mutants []mutant, suites []*suite) (caught int, err error) {
next:
	for _, m := range mutants {
		note := " (never reached)"
		for _, s := range ownFirst(suites, m.pkg) {
			if !s.reached[m.id] {
				continue
			}
			note = ""
			if failed, err := s.catches(m); err != nil {
				return 0, err
			} else if failed {
				caught++
				continue next
			}
		}
		fmt.Fprintf(w, "%v%s\n", m, note)
	}
	return caught, nil
}

// ownFirst returns the suites with that of pkg in front, since it is the likeliest to fail.
func ownFirst(suites []*suite, pkg string) []*suite {
	i := slices.IndexFunc(suites, func(s *suite) bool { return s.name == pkg })
	return slices.Concat(suites[i:i+1], suites[:i], suites[i+1:])
}
