//go:build unix

package profiles

import (
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/google/pprof/profile"
)

// These return JavaScript expressions.
func box(name string) string {
	return fmt.Sprintf(`[...document.querySelectorAll("#graph button")].find(b => b.title.split("\n")[0].endsWith(%q))`, name)
}
func percentWide(name string) string {
	return `Math.round(100 * ` + box(name) + `.offsetWidth / document.getElementById("graph").offsetWidth)`
}
func textOf(id string) string { return `document.getElementById("` + id + `").textContent` }
func hue(name string) string {
	return `(([r, , b]) => +r > +b ? "red" : +r < +b ? "blue" : "grey")(` + box(name) + `.style.background.match(/\d+/g))`
}

func (b *browser) search(text string) {
	b.t.Helper()
	b.eval("document.activeElement.blur()")
	b.press("/")
	b.call("Input.insertText", `{"text":%q}`, text)
}

func TestFlameGraphsInABrowser(t *testing.T) {
	b := startBrowser(t)
	before := mustRead(t, save(t, madeUpCapture(t, 1e6, 3*time.Second)))

	b.open(before.WriteFlameGraph)
	b.want(percentWide("main.handle"), "75")
	b.want(percentWide("sock.Write"), "15")
	b.want(box("sock.Write")+".textContent", "sock.Write")
	b.want(`performance.getEntriesByType("resource").length`, "0")
	b.click(box("sock.Write"))
	b.want(percentWide("sock.Write"), "100")
	b.want(box("main.handle"), "undefined")
	b.want(textOf("detail")+`.split("\n")[1]`, "600ms, 15.0%; itself 0ns, 0.0%; stage: engine")
	b.press("Escape")
	b.want(percentWide("sock.Write"), "15")
	for text, want := range map[string]string{
		"rawsyscall":      "Matched: 900ms, 22.5%",
		"handle|Compile$": "Matched: 3s, 75.0%", // the second is inside the first
		"(*loop).read":    "Matched: 3.9s, 97.5%",
		"absent":          "No match",
	} {
		b.search(text)
		b.want(textOf("matched"), want)
	}
	b.search("sock")
	b.want(`[...document.querySelectorAll("#graph button")].filter(b => getComputedStyle(b).opacity == 1).map(b => b.textContent)`, "sock.Read,sock.Write")
	b.choose("kind", 1)
	b.want(textOf("detail"), "all\n64 MB, 100.0%")

	after := mustRead(t, save(t, madeUpCapture(t, 2e6, 12*time.Second)))
	b.open(func(w io.Writer) error { return WriteFlameDiff(w, before, after) })
	b.want(hue("main.handle"), "red")
	b.want(hue("sock.Write"), "blue")
	b.click(box("main.handle"))
	b.want(textOf("detail")+`.split(";")[0]`, "main.handle\n3µs → 6µs per message, +100%")
	b.click(`document.getElementById("reset")`)
	b.want(percentWide("main.handle"), "92")

	fixed := mustRead(t, save(t, madeUpCapture(t, 1e6, 0)))
	b.open(func(w io.Writer) error { return WriteFlameDiff(w, before, fixed) })
	b.want(hue("sock.Write"), "grey")
	b.want(percentWide("main.handle"), "75")
	b.want(box("main.handle")+`.title.includes("gone")`, "true")
	b.click(box("main.handle"))
	b.choose("side", 0)
	b.want(box("main.handle"), "undefined")
	b.want(percentWide("sock.Write"), "67") // the zoom has moved out to the loop

	names := []string{
		`main.</script><script>window.ran=1</script>`, `main.<img src=x onerror="window.ran=1">`, `main.<!--<script>`,
		`main."'&amp;\u0041${window.ran=1}`, "__proto__", "constructor", "main.{{.}}",
	}
	var samples []*profile.Sample
	for _, name := range names {
		samples = append(samples, sampleOf(1e9, loop, name))
	}
	files, err := encode(manifest{Version: manifestVersion}, map[string]*profile.Profile{
		cpuFile:  profileOf("cpu", samples...),
		waitFile: profileOf(waitType, sampleOf(1e10, loop, names[1]+"|<b>/</p>.go", "time.Sleep", "runtime.gopark")),
	})
	if err != nil {
		t.Fatal(err)
	}
	b.open(mustRead(t, save(t, files)).WriteFlameGraph)
	b.want(percentWide("time.Sleep"), "100") // a server that waits opens on its waits
	b.choose("kind", 0)
	for _, name := range names {
		b.click(box(name))
		b.want(box(name)+".textContent", name)
		b.want(textOf("detail")+`.split("\n")[0]`, name)
		b.search(name)
		b.want(textOf("matched"), "Matched: 1s, 14.3%")
		b.click(box("all"))
	}
	b.want(`[window.ran, document.scripts.length, document.querySelectorAll("img, b").length]`, ",2,0")
}
