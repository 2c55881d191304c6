//go:build unix

package benchmarks

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testrepo"
)

// runAction does what a GitHub runner does with the one step of action.yml. The
// context holds the values of expressions, such as "inputs.bench".
func runAction(t *testing.T, dir string, context map[string]string) (code int, log, outputs, summary string) {
	t.Helper()
	var action struct {
		Inputs map[string]struct{ Default string }
		Runs   struct {
			Steps []struct {
				Run string
				Env map[string]string
			}
		}
	}
	source, err := os.ReadFile("../action.yml")
	if err == nil {
		err = yaml.Unmarshal(source, &action)
	}
	if err != nil || len(action.Runs.Steps) != 1 || strings.Contains(action.Runs.Steps[0].Run, "${{") {
		t.Fatalf("want one step with no expression in its script: %+v, %v", action, err)
	}
	for name, input := range action.Inputs {
		if _, given := context["inputs."+name]; !given {
			context["inputs."+name] = input.Default
		}
	}
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	temp, step := t.TempDir(), action.Runs.Steps[0]
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "bash"), "-eo", "pipefail", "-c", step.Run)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "GITHUB_ACTION_PATH="+root, "RUNNER_TEMP="+temp, "GITHUB_OUTPUT="+temp+"/outputs", "GITHUB_STEP_SUMMARY="+temp+"/summary")
	for name, expression := range step.Env {
		value := ""
		for _, term := range regexp.MustCompile(`[\w.-]+`).FindAllString(expression, -1) {
			if value == "" {
				value = context[term]
			}
		}
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	printed, _ := cmd.CombinedOutput() // the exit code says how it went
	read := func(name string) string {
		content, _ := os.ReadFile(temp + name) // a missing file shows as empty
		return string(content)
	}
	return cmd.ProcessState.ExitCode(), string(printed), read("/outputs"), read("/summary")
}

func TestActionOnAPullRequest(t *testing.T) {
	t.Parallel()
	origin := subjectRepository(t)
	hash := func(revision string) string { return strings.TrimSpace(testrepo.Git(t, origin, "rev-parse", revision)) }
	forkPoint := hash("main")
	testrepo.Git(t, origin, "checkout", "-b", "change")
	testrepo.Write(t, origin, testrepo.Files{"a.go": strings.Replace(subjectCode, "// allocation", "if allocate { Kept = make([]byte, 64) }", 1)})
	testrepo.Commit(t, origin)
	testrepo.Git(t, origin, "checkout", "main")
	testrepo.Commit(t, origin) // the base moves on after the event
	testrepo.Git(t, origin, "checkout", "-b", "merge")
	testrepo.Git(t, origin, "merge", "--no-ff", "--no-edit", "change")
	clone := t.TempDir()
	testrepo.Git(t, clone, "clone", "--depth=1", "--branch=merge", "file://"+origin, ".")

	code, log, outputs, summary := runAction(t, clone, map[string]string{
		"github.event.pull_request.head.sha": hash("change"),
		"github.event.pull_request.base.sha": forkPoint,
		"inputs.bench":                       "Store",
		"inputs.ignore":                      `removed|\$(touch x) "y`,
		"inputs.flags":                       "--rounds 2 --benchtime 1ms",
	})
	if code != 3 || !strings.Contains(outputs, "verdict=fail\n") || !strings.HasPrefix(summary, "**fail**: 2 worse, 4 same") || !strings.Contains(summary, hash("main")) {
		t.Errorf("exit %d, outputs %q, summary:\n%s\nlog:\n%s", code, outputs, summary, log)
	}
	if status := testrepo.Git(t, clone, "status", "--short", "--ignored"); status != "" {
		t.Errorf("the working tree changed:\n%s", status)
	}
}

func TestActionWithoutABase(t *testing.T) {
	t.Parallel()
	code, log, outputs, summary := runAction(t, subjectRepository(t), map[string]string{"github.event.before": strings.Repeat("0", 40)})
	if code != 1 || !strings.Contains(outputs, "verdict=error\n") || !strings.Contains(summary, "no parent") {
		t.Errorf("exit %d, outputs %q, summary:\n%s\nlog:\n%s", code, outputs, summary, log)
	}
}
