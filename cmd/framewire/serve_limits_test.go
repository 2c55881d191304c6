//go:build unix

package main

import (
	"bufio"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/engine"
)

// documentedDefaults returns the default of each field of engine.Limits, as its
// comment gives it, in the spelling of a flag.
func documentedDefaults(t *testing.T) map[string]string {
	file, err := parser.ParseFile(token.NewFileSet(), "../../engine/limits.go", nil, parser.ParseComments)
	if err != nil {
		t.Fatal(err)
	}
	sentence := regexp.MustCompile(`The default is (GOMAXPROCS|[\d,]+(?: [KMG]iB| second| minute)?)|By default there is (no such limit)`)
	spelling := strings.NewReplacer("no such limit", "off", " second", "s", " minute", "m", " ", "", ",", "")
	defaults := map[string]string{}
	for node := range ast.Preorder(file) {
		if field, ok := node.(*ast.Field); ok {
			if m := sentence.FindStringSubmatch(strings.Join(strings.Fields(field.Doc.Text()), " ")); m != nil {
				defaults[field.Names[0].Name] = spelling.Replace(m[1] + m[2])
			}
		}
	}
	return defaults
}

func TestEveryLimitHasItsFlag(t *testing.T) {
	page, err := os.ReadFile("../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	defaults, wordStart := documentedDefaults(t), regexp.MustCompile(`\B[A-Z]`)
	for field := range reflect.TypeFor[engine.Limits]().Fields() {
		if !strings.Contains(string(page), "| `"+field.Name+"` |") {
			t.Errorf("%s is not in the table of docs/operations.md", field.Name)
		}
		if field.Name == "MaxInFlight" || field.Name == "MaxCalls" || field.Name == "MaxTopics" {
			continue // an echo answers at once, asks nothing and publishes nothing
		}
		var limits engine.Limits
		cmd := new(cobra.Command)
		registerLimits(cmd, &limits)
		name := strings.ToLower(wordStart.ReplaceAllString(field.Name, "-$0"))
		if err := cmd.Flags().Set(name, "off"); err != nil || reflect.ValueOf(limits).FieldByIndex(field.Index).Int() >= 0 {
			t.Errorf("--%s off does not turn %s off: %v", name, field.Name, err)
			continue
		}
		usage, want := cmd.Flags().Lookup(name).Usage, defaults[field.Name]
		if !regexp.MustCompile(`\(default:? ` + want + `[,)]`).MatchString(usage) {
			t.Errorf("--%s says %q, and engine.Limits says that the default is %q", name, usage, want)
		}
	}
}

func TestServeLimitsConnectionsPerAddress(t *testing.T) {
	t.Parallel()
	_, addr := startServe(t, "--proto", "line", "--proxy-protocol", "--max-connections-per-address", "1")
	from := func(ip string) string { return "PROXY TCP4 " + ip + " 192.0.2.9 1111 2222\r\nhello\n" }
	first := dialPlain(t, addr)
	fmt.Fprint(first, from("192.0.2.1"))
	if got, err := bufio.NewReader(first).ReadString('\n'); got != "hello\n" {
		t.Fatalf("got %q, %v", got, err)
	}
	for ip, want := range map[string]string{"192.0.2.1": "", "192.0.2.2": "hello\n"} {
		if got := converse(t, addr, from(ip)); got != want {
			t.Errorf("a client at %s got %q, want %q", ip, got, want)
		}
	}
}

func TestServeReadTimeout(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "line", "--read-timeout", "50ms")
	if _, err := io.ReadAll(dialPlain(t, addr)); err != nil {
		t.Fatal(err)
	}
	if reason := server.logged(t, "connection closed", "reason"); reason != "read_timeout" {
		t.Errorf("closed for the reason %s", reason)
	}
}

// Each client sends until the server has stopped reading it, and never reads.
func TestServeOutputBudgetClosesClientsThatDoNotRead(t *testing.T) {
	t.Parallel()
	server, addr := startServe(t, "--proto", "line", "--output-budget", "256KiB")
	line := []byte(strings.Repeat("x", 200<<10) + "\n")
	for range 4 {
		c := dialPlain(t, addr)
		go func() {
			for range 1000 {
				if _, err := c.Write(line); err != nil {
					return
				}
			}
		}()
	}
	if reason := server.logged(t, "connection closed", "reason"); reason != "slow_consumer" {
		t.Errorf("closed for the reason %s", reason)
	}
}
