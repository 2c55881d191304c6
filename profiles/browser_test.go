//go:build unix

package profiles

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// browser is a tab of headless Chromium, driven over the DevTools protocol.
type browser struct {
	t        *testing.T
	commands io.Writer
	replies  *bufio.Reader
	session  string
	sent     int
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	program, dir := testenv.Program(t, "chromium"), t.TempDir()
	pipe := func() (*os.File, *os.File) {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { r.Close(); w.Close() })
		return r, w
	}
	theirCommands, commands := pipe()
	replies, theirReplies := pipe()
	ctx, stop := context.WithTimeout(context.Background(), 3*testenv.Patience)
	// No name resolves, so neither the browser nor a page can reach another machine.
	cmd := exec.CommandContext(ctx, program, "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server",
		"--remote-debugging-pipe", "--window-size=1200,800", "--user-data-dir="+dir)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirCommands, theirReplies}, &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	theirReplies.Close() // so that reading ends when the browser does
	t.Cleanup(func() {
		stop()
		_ = cmd.Wait() // it was killed
		testenv.Eventually(t, "the browser to stop writing", func() bool { return os.RemoveAll(dir) == nil })
	})

	b := &browser{t: t, commands: commands, replies: bufio.NewReader(replies)}
	tab := b.call("Target.createTarget", `{"url":"about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", `{"targetId":%q,"flatten":true}`, tab).SessionID
	return b
}

// reply holds the fields of the results that these tests read.
type reply struct {
	TargetID, SessionID string
	Result              struct{ Value string }
	ExceptionDetails    json.RawMessage
}

func (b *browser) call(method, params string, args ...any) reply {
	b.t.Helper()
	b.sent++
	command, err := json.Marshal(struct {
		ID      int             `json:"id"`
		Session string          `json:"sessionId,omitzero"`
		Method  string          `json:"method"`
		Params  json.RawMessage `json:"params"`
	}{b.sent, b.session, method, fmt.Appendf(nil, params, args...)})
	if err == nil {
		_, err = b.commands.Write(append(command, 0))
	}
	for err == nil {
		var raw []byte
		var message struct {
			ID     int
			Result reply
			Error  json.RawMessage
		}
		if raw, err = b.replies.ReadBytes(0); err != nil {
			break
		}
		if err = json.Unmarshal(raw[:len(raw)-1], &message); message.Error != nil || message.Result.ExceptionDetails != nil {
			err = fmt.Errorf("%s", raw)
		} else if err == nil && message.ID == b.sent {
			return message.Result
		}
	}
	b.t.Fatalf("%s: %v", command, err)
	return reply{}
}

// eval returns the value of a JavaScript expression, as text.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	return b.call("Runtime.evaluate", `{"expression":%q}`, "String("+expression+")").Result.Value
}

func (b *browser) want(expression, want string) {
	b.t.Helper()
	if got := b.eval(expression); got != want {
		b.t.Errorf("%s is %q, want %q", expression, got, want)
	}
}

func (b *browser) open(write func(io.Writer) error) {
	b.t.Helper()
	file, err := os.Create(filepath.Join(b.t.TempDir(), "page.html"))
	if err != nil {
		b.t.Fatal(err)
	}
	defer file.Close()
	if err := write(file); err != nil {
		b.t.Fatal(err)
	}
	b.call("Page.navigate", `{"url":%q}`, "file://"+file.Name())
	testenv.Eventually(b.t, "the page", func() bool {
		return b.eval("document.readyState + decodeURI(location.pathname)") == "complete"+file.Name()
	})
}

// click clicks the mouse on the middle of an element, and moves it out of the way.
func (b *browser) click(element string) {
	b.t.Helper()
	at := b.eval(fmt.Sprintf(`(r => '"x":' + (r.x + r.width/2) + ',"y":' + (r.y + r.height/2))(%s.getBoundingClientRect())`, element))
	for _, event := range []string{"mousePressed", "mouseReleased"} {
		b.call("Input.dispatchMouseEvent", `{"type":%q,%s,"button":"left","clickCount":1}`, event, at)
	}
	b.call("Input.dispatchMouseEvent", `{"type":"mouseMoved","x":0,"y":0}`)
}

func (b *browser) press(key string) {
	b.t.Helper()
	b.call("Input.dispatchKeyEvent", `{"type":"keyDown","key":%q}`, key)
}

func (b *browser) choose(id string, index int) {
	b.t.Helper()
	b.eval(`(s => { s.selectedIndex = ` + strconv.Itoa(index) + `; s.dispatchEvent(new Event("change")) })(document.getElementById("` + id + `"))`)
}
