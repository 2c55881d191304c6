package profiles

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/google/pprof/profile"

	"github.com/framewire-go/framewire/internal/textfile"
)

// The stages of a Summary.
const (
	stageSyscalls = "system calls"
	stageCrypto   = "crypto"
	stageCodec    = "codec"
	stageEngine   = "engine"
	stageHandler  = "handler"
	stageRuntime  = "runtime"
	stageOther    = "other"
)

const module = "github.com/framewire-go/framewire/"

// rawTransfer is the assembly with which the engine reads and writes sockets.
const rawTransfer = module + "engine/internal/sock.transfer"

// role is what a package is to the stage of a sample.
type role struct {
	kind  kind
	stage string // empty leaves the caller's
}

type kind uint8

const (
	application kind = iota // the user's code, and libraries that only it uses
	framework               // ours: it decides the stage, whoever calls it
	library                 // works on behalf of its caller
)

// roles is by import path, and covers what lies below each. The longest match wins.
var roles = func() map[string]role {
	roles := map[string]role{
		module + "aesblock":                 {framework, stageCrypto},
		module + "codec":                    {framework, stageCodec},
		module + "engine":                   {framework, stageEngine},
		module + "engine/internal/tlslayer": {framework, stageCrypto},
		module + "engine/metrics":           {framework, stageOther},
		module + "internal/stack":           {framework, stageEngine},
		module + "profiles":                 {framework, stageOther},
		"github.com/panjf2000":              {framework, stageEngine},

		module + "internal":                 {library, ""},
		module + "pool":                     {library, ""},
		"github.com/valyala/bytebufferpool": {library, ""},
		"github.com/prometheus":             {library, ""},
		"golang.org/x":                      {library, ""},
		"golang.org/x/crypto":               {library, stageCrypto},
		"golang.org/x/crypto/cryptobyte":    {library, ""},
		"golang.org/x/sys/unix":             {library, stageSyscalls},
		"filippo.io/bigmod":                 {library, stageCrypto},
		"vendor/golang.org/x/crypto":        {library, stageCrypto},
		"crypto":                            {library, stageCrypto},
		"syscall":                           {library, stageSyscalls},
		"runtime":                           {library, stageRuntime},
	}
	// The rest of the standard library, by name: a user's module need not have a dot in its path.
	for name := range strings.FieldsSeq(`archive bufio bytes cmp compress container context database debug embed
		encoding errors expvar flag fmt go hash html image index internal io iter log maps math mime net os path
		plugin reflect regexp slices sort strconv strings structs sync testing text time unicode unique vendor weak`) {
		roles[name] = role{kind: library}
	}
	return roles
}()

// methodStages recognises a user's own Codec or Layer by the method we call.
var methodStages = map[string]string{
	"Decode": stageCodec, "Finish": stageCodec, "Expansion": stageCodec,
	"Encode": stageCodec, "Encoded": stageCodec, "EncodeHead": stageCodec,
	"Open": stageCrypto, "Seal": stageCrypto, "Handshake": stageCrypto, "Compute": stageCrypto,
}

// inlineWork are the runtime's functions that do their caller's own work.
var inlineWork = []string{"mem", "duff", "map", "cmp", "aeshash", "strhash", "typed", "concat", "asyncPreempt", "nanotime", "walltime"}

// profilers begin the names of the functions that a capture itself runs.
var profilers = []string{
	"net/http/pprof.",
	"runtime/pprof.",
	"net/http.(*connReader).abortPendingRead", // the end of each request
	"github.com/prometheus/client_golang/prometheus/promhttp.HandlerFor",
	"github.com/prometheus/client_golang/prometheus.(*Registry).Gather",
}

type frame struct {
	function string // with its package's whole path, and without type arguments
	file     string
	line     int64
	role
}

// stack is the calls of one sample, outermost first. It is never empty.
type stack []frame

func stackOf(sample *profile.Sample) stack {
	var s stack
	for _, location := range sample.Location {
		for _, line := range location.Line { // inlined calls, innermost first
			if f := line.Function; f != nil && !isDeferWrapper(f.Name) {
				name := withoutTypeArguments(f.Name)
				s = append(s, frame{name, f.Filename, line.Line, roleOf(name)})
			}
		}
	}
	if len(s) == 0 {
		return stack{{function: "unknown", role: role{kind: library}}}
	}
	slices.Reverse(s)
	return s
}

// isDeferWrapper recognises the function that the compiler writes around a
// deferred call. The runtime leaves it in some profiles, and its work belongs to
// the function that holds the defer statement.
func isDeferWrapper(function string) bool {
	return strings.HasSuffix(strings.TrimRight(function, "0123456789"), ".deferwrap")
}

func withoutTypeArguments(function string) string {
	from, to := strings.IndexByte(function, '['), strings.LastIndexByte(function, ']')
	if from < 0 || to < from {
		return function
	}
	return function[:from] + function[to+1:]
}

func roleOf(function string) role {
	if function == rawTransfer {
		return roles["syscall"]
	}
	dir, name := path.Split(function)
	pkg, symbol, qualified := strings.Cut(name, ".")
	isInlineWork := func(prefix string) bool { return strings.HasPrefix(symbol, prefix) }
	if !qualified || dir+pkg == "runtime" && slices.ContainsFunc(inlineWork, isInlineWork) {
		return role{kind: library} // some of the runtime's assembly has no package
	}
	for pkg = dir + pkg; ; {
		if r, ok := roles[pkg]; ok {
			return r
		}
		slash := strings.LastIndexByte(pkg, '/')
		if slash < 0 {
			return role{kind: application}
		}
		pkg = pkg[:slash]
	}
}

// stage is that of the innermost call.
func (s stack) stage() string { return s.stages()[len(s)-1] }

// stages follows the calls inwards, and gives each its stage. A handler keeps what
// libraries do for it, hashing and allocating included, but not what it asks of
// us, such as a Send.
func (s stack) stages() []string {
	stages := make([]string, len(s))
	stage, inApplication, inTransport := stageOther, false, false
	for i, f := range s {
		switch {
		case f.kind == framework:
			stage, inApplication, inTransport = f.stage, false, f.isTransport()
		case f.kind == application && !inApplication && !inTransport:
			stage, inApplication = stageHandler, true
			if own, ok := methodStages[f.method()]; ok && i > 0 && s[i-1].kind == framework {
				stage = own
			}
		case f.kind == library && f.stage != "" && stage != stageHandler:
			stage = f.stage
		}
		stages[i] = stage
	}
	return stages
}

// site is the innermost call in code that the user or we wrote: the line that
// asked for the work, rather than the library routine that did it.
func (s stack) site() frame {
	var inDependency *frame
	for _, f := range slices.Backward(s) {
		switch {
		case f.kind == library:
		case f.kind == application && strings.Contains(f.file, "@v"): // in the module cache
			inDependency = &f
		case f.kind == framework && inDependency != nil:
			return *inDependency // the handler itself came from there
		default:
			return f
		}
	}
	if inDependency != nil {
		return *inDependency
	}
	return s.leaf()
}

// leaf is the function that was running. Every system call ends in the same few
// entry points, which say nothing, so their caller stands for them. So does a
// function that was sampled while being preempted.
func (s stack) leaf() frame {
	i := len(s) - 1
	for i > 0 && s[i].kind == library && s[i].isEntryPoint() {
		i--
	}
	return s[i]
}

func (f frame) isEntryPoint() bool {
	return strings.Contains(path.Ext(f.function), "Syscall") || f.function == rawTransfer || f.function == "runtime.asyncPreempt"
}

// profiling reports whether the sample is the cost of taking the capture: of
// making profiles, or of reading the metrics.
func (s stack) profiling() bool {
	return slices.ContainsFunc(s, func(f frame) bool {
		return f.function != "runtime/pprof.Do" && slices.ContainsFunc(profilers, func(prefix string) bool {
			return strings.HasPrefix(f.function, prefix)
		})
	})
}

// isTransport reports whether f is the engine's code for sockets. The only code of
// the application that it calls is a wrapper of a net.Conn, which is no handler.
func (f frame) isTransport() bool {
	return strings.HasPrefix(f.function, module+"engine/internal/sock.")
}

// name is the function with the last element of its package's path.
func (f frame) name() string { return textfile.Printable(path.Base(f.function)) }

// method is the function's name without its package and receiver.
func (f frame) method() string { return strings.TrimPrefix(path.Ext(f.function), ".") }

// position is the file, with its directory, and the line.
func (f frame) position() string {
	if f.file == "" {
		return ""
	}
	dir, file := path.Split(f.file)
	return textfile.Printable(fmt.Sprintf("%s:%d", path.Join(path.Base(dir), file), f.line))
}
