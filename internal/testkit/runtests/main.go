// Runtests is "go test" that also lists what was skipped, and why. With CI=true
// in the environment a skip is a failure. Its arguments are those of "go test".
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "runtests:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	cmd := exec.Command("go", append(append([]string{"test"}, args...), "-json")...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	return errors.Join(report(os.Stdout, events, os.Getenv("CI") == "true"), cmd.Wait())
}

// event is a line of "go test -json".
type event struct{ Action, Package, Test, Output string }

// report prints the result of each package, and the output of tests that did not
// pass.
func report(w io.Writer, events io.Reader, skipsFail bool) error {
	var skipped []string
	unfinished := map[string][]string{} // output, by package and test
	for lines := bufio.NewReader(events); ; {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			break
		}
		var e event
		if json.Unmarshal(line, &e) != nil {
			e.Output = string(line)
		}
		test := e.Package + " " + e.Test
		switch {
		case e.Test == "" && e.Action == "fail": // its tests that failed, or never finished
			for _, name := range slices.Sorted(maps.Keys(unfinished)) {
				if strings.HasPrefix(name, test) {
					fmt.Fprint(w, strings.Join(unfinished[name], ""))
				}
			}
		case e.Test == "":
			if e.Output != "PASS\n" && !strings.HasSuffix(e.Output, "[no test files]\n") {
				fmt.Fprint(w, e.Output)
			}
		case e.Action == "output":
			if !strings.HasPrefix(e.Output, "=== ") && !strings.Contains(e.Output, "--- SKIP") {
				unfinished[test] = append(unfinished[test], e.Output)
			}
		case e.Action == "skip":
			skipped = append(skipped, test+"\n"+strings.Join(unfinished[test], ""))
			fallthrough
		case e.Action == "pass":
			delete(unfinished, test)
		}
	}
	if len(skipped) == 0 {
		return nil
	}
	fmt.Fprintf(w, "\nSkipped:\n%s", strings.Join(skipped, ""))
	if skipsFail {
		return errors.New("in CI a skip is a failure")
	}
	return nil
}
