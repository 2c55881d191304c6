//go:build unix

package main

import (
	"encoding/json"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/internal/testkit/testredis"
)

// TestMTDWalkThrough runs the manual's sh blocks as one script, whose output must
// be the manual's text blocks.
func TestMTDWalkThrough(t *testing.T) {
	testenv.Program(t, "openssl")
	page, err := os.ReadFile("../../docs/mqttmtd-server.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := map[string]string{}
	for _, block := range regexp.MustCompile("(?ms)^```(\\w+)\n(.*?)^```$").FindAllStringSubmatch(string(page), -1) {
		blocks[block[1]] += block[2]
	}
	self, err := os.Executable()
	bin := t.TempDir()
	if err != nil || os.Symlink(self, filepath.Join(bin, "framewire")) != nil {
		t.Fatalf("cannot put the command on the path: %v", err)
	}

	script := exec.CommandContext(t.Context(), "sh", "-euc", blocks["sh"])
	script.Dir = t.TempDir()
	script.Env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), redisVariable+"=")
	// A script that fails halfway leaves its server behind.
	script.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p := startProcess(t, script)
	t.Cleanup(func() {
		if !p.hasExited() {
			_ = syscall.Kill(-script.Process.Pid, syscall.SIGKILL)
		}
	})
	if code := p.wait(t); code != 0 || p.stdout.String() != blocks["text"] || !strings.Contains(blocks["text"], "21.5 kW") {
		t.Errorf("exit code %d with\n%s\nwant\n%s\nlog:\n%s", code, p.stdout.String(), blocks["text"], p.stderr.String())
	}
}

// mtdFiles are the files of a server and of the device meter.example.
type mtdFiles struct {
	acl            string
	server, device []string
}

func newMTDFiles(t *testing.T) mtdFiles {
	t.Setenv(redisVariable, "")
	ca := testcert.New()
	caFile := writeTemp(t, "ca.pem", ca.PEM())
	acl := writeTemp(t, "acl.yaml", []byte("meter.example:\n  power: PubOnly\n  \"cmd/#\": SubOnly\n"))
	cert, key := testcert.PEM(ca.Issue("meter.example"))
	return mtdFiles{
		acl:    acl,
		server: append(serverTLSArgs(t, ca), "--tls-client-ca", caFile, "--acl", acl, "--issuer", "127.0.0.1:0"),
		device: []string{"--tls-ca", caFile, "--tls-cert", writeTemp(t, "meter.pem", cert), "--tls-key", writeTemp(t, "meter.key", key)},
	}
}

func (f mtdFiles) serveArgs(args ...string) []string {
	return slices.Concat([]string{"mtd", "serve"}, f.server, args)
}

func (f mtdFiles) serve(t *testing.T, args ...string) *cliProcess {
	return startCLI(t, f.serveArgs(append(args, "--verifier", "127.0.0.1:0")...)...)
}

func (f mtdFiles) issue(t *testing.T, server *cliProcess, args ...string) cliResult {
	t.Helper()
	return runCLI(t, "", slices.Concat([]string{"mtd", "issue", "--issuer", server.logged(t, "issuer listening", "addr")}, f.device, args)...)
}

func verifyAt(t *testing.T, server *cliProcess, token string, args ...string) cliResult {
	t.Helper()
	return runCLI(t, "", append([]string{"mtd", "verify", "--verifier", server.logged(t, "verifier listening", "addr"), "--token", token}, args...)...)
}

// expectMTD checks the exit code, and that either stream holds text. It returns stdout.
func (r cliResult) expectMTD(t *testing.T, code int, text string) string {
	t.Helper()
	if r.code != code || !strings.Contains(r.stdout+r.stderr, text) {
		t.Fatalf("got %+v, want exit code %d and %q", r, code, text)
	}
	return r.stdout
}

func TestMTDIssueAndVerify(t *testing.T) {
	files := newMTDFiles(t)
	server := files.serve(t, "--admin", "127.0.0.1:0", "--log-level", "debug")
	var secrets []string
	for _, aead := range []string{"aes-128-gcm", "aes-256-gcm", "chacha20-poly1305"} {
		var set struct {
			Key            string
			Tokens, Sealed []string
		}
		out := files.issue(t, server, "--topic", "power", "--aead", aead, "--tokens", "8", "--format", "json", "--seal", "a,\x1b[2J", "--seal", "", "--seal", "c")
		if err := json.Unmarshal([]byte(out.expectMTD(t, 0, aead)), &set); err != nil || len(set.Tokens) != 8 || len(set.Sealed) != 3 {
			t.Fatalf("%+v: %v", out, err)
		}
		secrets = append(append(secrets, set.Key), set.Tokens...)

		verifyAt(t, server, set.Tokens[1]).expectMTD(t, 1, "token refused")
		verifyAt(t, server, set.Tokens[0], "--open", strings.ToUpper(set.Sealed[0])).expectMTD(t, 0, aead+"\npayload  \"a,\\x1b[2J\"\n")
		verifyAt(t, server, set.Tokens[0]).expectMTD(t, 1, "token refused")
		verifyAt(t, server, set.Tokens[1], "--open", set.Sealed[1], "--format", "json").expectMTD(t, 0, `"payload":""`)
		if out := verifyAt(t, server, set.Tokens[2], "--open", set.Sealed[0]).expectMTD(t, 1, "payload was changed"); strings.Contains(out, "payload") {
			t.Errorf("a payload that did not open was printed: %s", out)
		}
		verifyAt(t, server, set.Tokens[3], "--format", "json").expectMTD(t, 0, `"key":"`+set.Key)
	}
	tokens := strings.Fields(files.issue(t, server, "--topic", "cmd/#", "--subscribe").expectMTD(t, 0, ""))
	verifyAt(t, server, tokens[0]).expectMTD(t, 0, "topic    \"cmd/#\"\naccess   subscribe\n")
	verifyAt(t, server, "-uGSuXDKCmMAvMF5").expectMTD(t, 1, "token refused")
	files.issue(t, server, "--topic", "power", "--subscribe").expectMTD(t, 1, "the issuer refused")

	admin := server.logged(t, "admin listening", "addr")
	awaitPage(t, admin, "/readyz", http.StatusOK, "")
	for _, metric := range []string{
		`framewire_mtd_requests_total{outcome="granted",server="issuer"} 4`,
		`framewire_mtd_requests_total{outcome="refused",server="verifier"} 7`,
		`framewire_opened_total{server="verifier"} 20`,
	} {
		awaitPage(t, admin, "/metrics", http.StatusOK, metric)
	}
	if code := server.stop(t); code != 0 || !strings.Contains(server.stderr.String(), "may not subscribe") {
		t.Errorf("exit code %d, log:\n%s", code, server.stderr.String())
	}
	for _, secret := range secrets {
		if strings.Contains(server.stderr.String(), secret) {
			t.Errorf("the log holds %s", secret)
		}
	}
}

func TestMTDReloadsItsACL(t *testing.T) {
	files := newMTDFiles(t)
	server := files.serve(t, "--quota", "2")
	reload := func(text string) {
		if err := os.WriteFile(files.acl, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		server.signal(t, syscall.SIGHUP)
	}
	files.issue(t, server, "--topic", "heat").expectMTD(t, 1, "refused")

	reload("meter.example:\n  heat: Publish\n")
	if cause := server.logged(t, "the old ACL stays in force", "cause"); !strings.Contains(cause, "acl.yaml: line 2") {
		t.Errorf("logged %s", cause)
	}
	earlier := strings.Fields(files.issue(t, server, "--topic", "power").expectMTD(t, 0, ""))

	reload("\ufeffmeter.example:\r\n  heat: pubonly\r\n")
	server.logged(t, "ACL reloaded", "file")
	files.issue(t, server, "--topic", "power").expectMTD(t, 1, "refused")
	files.issue(t, server, "--topic", "heat").expectMTD(t, 0, "")
	files.issue(t, server, "--topic", "heat").expectMTD(t, 1, "refused") // by the quota
	verifyAt(t, server, earlier[0]).expectMTD(t, 0, "power")
}

func TestMTDLimitsTheIssuersConnectionsPerAddress(t *testing.T) {
	files := newMTDFiles(t)
	server := files.serve(t, "--max-connections-per-address", "1")
	for range 2 {
		dialPlain(t, server.logged(t, "issuer listening", "addr"))
		dialPlain(t, server.logged(t, "verifier listening", "addr"))
	}
	if reason := server.logged(t, "connection closed", "reason"); reason != "refused" {
		t.Errorf("closed for the reason %s", reason)
	}
	verifyAt(t, server, "8uGSuXDKCmMAvMF5").expectMTD(t, exitFailure, "refused")
	if log := server.stderr.String(); strings.Contains(log, "server=verifier reason=refused") {
		t.Errorf("the verifier refused a connection:\n%s", log)
	}
}

func TestMTDReplicasOnRedis(t *testing.T) {
	files, redis := newMTDFiles(t), testredis.Start(t)
	issuer := startCLI(t, files.serveArgs("--role", "issuer", "--redis", redis.URL)...)
	tokens := strings.Fields(files.issue(t, issuer, "--topic", "power").expectMTD(t, 0, ""))
	if code := issuer.stop(t); code != 0 || strings.Contains(issuer.stderr.String(), "verifier") {
		t.Errorf("exit code %d, log:\n%s", code, issuer.stderr.String())
	}

	t.Setenv(redisVariable, redis.URL)
	both := files.serve(t)
	verifier := startCLI(t, "mtd", "serve", "--role", "verifier", "--verifier", "127.0.0.1:0")
	verifyAt(t, both, tokens[0]).expectMTD(t, 0, "power")
	verifyAt(t, verifier, tokens[0]).expectMTD(t, 1, "token refused")
	verifyAt(t, verifier, tokens[1]).expectMTD(t, 0, "power")

	redis.Kill()
	verifyAt(t, verifier, tokens[2]).expectMTD(t, 1, "error status")
	files.issue(t, both, "--topic", "power").expectMTD(t, 1, "refused")
	if cause := both.logged(t, "connection closed", "cause"); !strings.Contains(cause, "redisstore") {
		t.Errorf("logged %s", cause)
	}
	redis.Restart()
	testenv.Eventually(t, "the issuer to recover", func() bool { return files.issue(t, both, "--topic", "power").code == 0 })
}

func TestMTDMistakes(t *testing.T) {
	files := newMTDFiles(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	nowhere := "unix:" + filepath.Join(t.TempDir(), "none")
	serve := func(args ...string) []string {
		return files.serveArgs(append([]string{"--verifier", "127.0.0.1:0"}, args...)...)
	}
	issue := func(args ...string) []string {
		return slices.Concat([]string{"mtd", "issue", "--issuer", nowhere, "--topic", "power"}, files.device, args)
	}
	verify := func(args ...string) []string {
		return append([]string{"mtd", "verify", "--verifier", nowhere, "--token", "8uGSuXDKCmMAvMF5"}, args...)
	}
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{serve("--tls-client-ca", ""), exitUsage, "needs --acl, --tls-cert, --tls-key and --tls-client-ca"},
		{serve("--lifetime", "0s"), exitUsage, "above zero"},
		{serve("--redis", ""), exitUsage, "--redis is empty"},
		{serve("--role", "verifier"), exitUsage, "--issuer does not apply"},
		{files.serveArgs("--role", "issuer"), exitUsage, "needs --redis"},
		{serve("--acl", writeTemp(t, "bad.yaml", []byte("a:\n\tb: PubSub\n"))), exitFailure, "bad.yaml: line 2"},
		{serve("--redis", strings.Replace(nowhere, ":", "://", 1)), exitFailure, "cannot use Redis"},
		{serve("--verifier", taken.Addr().String()), exitFailure, "--verifier: listen"},
		{issue("--tokens", "5"), exitUsage, "multiple of 4"},
		{issue("--topic", ""), exitUsage, "empty"},
		{issue("--topic", "a/#"), exitUsage, "needs --subscribe"},
		{issue(slices.Repeat([]string{"--seal", "x"}, 5)...), exitUsage, "5 payloads"},
		{issue("127.0.0.1:3000"), exitUsage, "use --issuer"},
		{issue(), exitFailure, "dial"},
		{verify("--token", "short"), exitUsage, "16 characters"},
		{verify("--open", "xyz"), exitUsage, "--open"},
		{verify("--open", ""), exitUsage, "too few"},
		{verify(), exitFailure, "dial"},
	} {
		runCLI(t, "", c.args...).expectMTD(t, c.code, c.want)
	}
}
