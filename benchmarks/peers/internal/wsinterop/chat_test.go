//go:build unix

package wsinterop

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// say types a line into the chat page and presses Enter, as a person would.
func (p tab) say(line string) {
	p.t.Helper()
	p.call(p.t, "", "Target.activateTarget", map[string]any{"targetId": p.id})
	p.awaitValue(`document.activeElement.tagName`, "INPUT")
	p.call(p.t, p.session, "Input.insertText", map[string]any{"text": line})
	p.call(p.t, p.session, "Input.dispatchKeyEvent", map[string]any{"type": "keyDown", "key": "Enter", "text": "\r", "windowsVirtualKeyCode": 13})
}

// shows waits until the chat page's last lines are these.
func (p tab) shows(lines ...string) {
	p.t.Helper()
	p.awaitValue(fmt.Sprintf(`[...document.querySelectorAll("#log p")].slice(-%d).map((p) => p.innerText).join("\n")`, len(lines)),
		strings.Join(lines, "\n"))
}

// Two tabs and a terminal meet in the chat example.
func TestChatPage(t *testing.T) {
	b := startBrowser(t)
	chat := exec.Command(buildExample(t, "chat"), "-listen", "127.0.0.1:0", "-web", "127.0.0.1:0")
	printed := start(t, chat)
	addr, site := after(t, printed, "terminals connect to "), after(t, printed, "browsers open ")

	const question = "* what is your name?"
	first := b.open(t, site)
	first.shows(question)
	first.say("first")
	first.shows(question, "* you joined as first")

	terminal, err := net.Dial("tcp", addr)
	check(t, err)
	defer terminal.Close()
	check(t, terminal.SetDeadline(time.Now().Add(testenv.Patience)))
	heard := bufio.NewScanner(terminal)
	awaitLine := func(want string) {
		t.Helper()
		for heard.Text() != want {
			if !heard.Scan() {
				t.Fatalf("the terminal never heard %q: %v", want, heard.Err())
			}
		}
	}
	awaitLine(question)
	_, err = io.WriteString(terminal, "terminal\n")
	check(t, err)
	first.shows("* terminal joined")

	second := b.open(t, site)
	second.shows(question)
	second.say("second")
	first.shows("* second joined")
	const markup = `é€😀 <img src=x onerror="document.title='ran'"><b>bold</b>`
	second.say(markup)
	first.shows("second: " + markup)
	second.shows("* you joined as second", "second: "+markup)
	awaitLine("second: " + markup)

	_, err = io.WriteString(terminal, "not \xff UTF-8\n")
	check(t, err)
	first.shows("terminal: not \ufffd UTF-8")

	// A command changes the room, and the page's address then leads others there.
	second.say("/join café")
	second.shows("terminal: not \ufffd UTF-8", `* you are now in "café"`)
	second.awaitValue(`document.querySelector("h1").innerText + location.search`, "Chat: café?room=caf%C3%A9")
	first.shows("* second left")
	third := b.open(t, site+"?room=caf%C3%A9")
	third.shows(question, `* you are now in "café"`)
	third.say("third")
	second.shows("* third joined")

	b.call(t, "", "Target.closeTarget", map[string]any{"targetId": third.id})
	second.shows("* third left")

	// The server says that it is going away, and the page stops taking input.
	check(t, chat.Process.Signal(os.Interrupt))
	first.shows("* disconnected with code 1001; reload the page to join again")
	first.awaitValue(`String(document.querySelector("input").matches(":disabled"))`, "true")
}
