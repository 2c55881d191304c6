package profiles

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/pprof/profile"
)

const loop = module + "engine.(*loop[go.shape.struct { Frames [][]uint8; C " + module + "codec/dtronix.Command }]).read"

// sampleOf makes a sample from calls written outermost first, each "function" or
// "function|file". A call's line is its depth, from 1.
func sampleOf(value int64, calls ...string) *profile.Sample {
	s := &profile.Sample{Value: []int64{value}}
	for i, call := range slices.Backward(calls) {
		name, file, _ := strings.Cut(call, "|")
		line := profile.Line{Function: &profile.Function{Name: name, Filename: file}, Line: int64(i + 1)}
		s.Location = append(s.Location, &profile.Location{Line: []profile.Line{line}})
	}
	return s
}

func TestStage(t *testing.T) {
	const send = module + "engine.(*Conn[...]).Send"
	for _, c := range []struct {
		want  string
		calls []string
	}{
		{stageEngine, []string{loop}},
		{stageEngine, []string{"runtime.main", "main.main", loop, module + "pool.(*Buffer).Append", "runtime.memmove"}},
		{stageEngine, []string{"golang.org/x/sync/errgroup.(*Group).Go.func1", "github.com/panjf2000/gnet/v2.(*eventloop).run"}},
		{stageEngine, []string{loop, "runtime.mapaccess2", "aeshashbody"}},
		{stageEngine, []string{loop, "main.handle", send}},
		{stageSyscalls, []string{loop, module + "engine/internal/sock.recv", module + "engine/internal/sock.transfer"}},
		{stageSyscalls, []string{loop, module + "engine/internal/sock.(*Poller).collect", "syscall.RawSyscall6"}},
		{stageSyscalls, []string{loop, "golang.org/x/sys/unix.EpollWait", "internal/runtime/syscall/linux.Syscall6"}},
		{stageSyscalls, []string{loop, "main.handle", send, "syscall.RawSyscall"}},
		{stageSyscalls, []string{module + "engine/internal/sock.guarded", "main.counted.Read", "net.(*conn).Read", "syscall.Syscall"}},
		{stageHandler, []string{module + "engine/internal/sock.(*Poller).Run", module + "engine/internal/machine.(*Conn).decode", "main.handle"}},
		{stageCrypto, []string{loop, module + "codec/dtronix.(*transport).Open", module + "aesblock.decryptVAES"}},
		{stageCrypto, []string{loop, module + "codec/parrottalk.mac", "crypto/sha1.block"}},
		{stageCrypto, []string{loop, module + "engine/internal/tlslayer.(*layer).Seal"}},
		{stageCrypto, []string{loop, "example.com/app.(*noise).Seal", "example.com/app.xor"}},
		{stageCodec, []string{loop, module + "codec.(*lengthCodec).Decode"}},
		{stageCodec, []string{loop, "main.handle", send, module + "codec/dmtp.(*framer).Encode", "runtime.memmove"}},
		{stageCodec, []string{loop, "app/wire.(*Codec).Decode", "app/wire.header", "bytes.IndexByte"}},
		{stageCodec, []string{loop, "main.handle", send, "app/wire.(*Codec).EncodeHead"}},
		{stageHandler, []string{loop, "main.main.func1"}},
		{stageHandler, []string{loop, "app/api.Handle", "crypto/sha256.Sum256"}},
		{stageHandler, []string{loop, "main.handle", "runtime.mallocgc"}},
		{stageHandler, []string{loop, "main.handle", "os.(*File).Write", "syscall.Syscall"}},
		{stageHandler, []string{loop, "main.handle", "example.com/json.(*Decoder).Decode"}},
		{stageHandler, []string{loop, module + "mtdauth.(*Issuer).issue"}},
		{stageRuntime, []string{"runtime.gcBgMarkWorker", "runtime.scanobject"}},
		{stageRuntime, []string{"runtime.mcall", "runtime.netpoll", "internal/runtime/syscall/linux.Syscall6"}},
		{stageRuntime, []string{loop, "runtime.newobject", "runtime.memclrNoHeapPointers"}},
		{stageOther, []string{"net/http.(*conn).serve", "bufio.(*Reader).Peek"}},
		{stageOther, nil},
	} {
		if got := stackOf(sampleOf(1, c.calls...)).stage(); got != c.want {
			t.Errorf("%q is %s, want %s", c.calls, got, c.want)
		}
	}
}

func TestSite(t *testing.T) {
	const yaml = "example.com/yaml.Unmarshal|/mod/example.com/yaml@v1.0.0/yaml.go"
	for _, c := range []struct {
		want  Entry
		calls []string
	}{
		{Entry{"main.check", "app/check.go:3", 0}, []string{loop, "main.handle", "main.check|/src/app/check.go", "regexp.Compile", "runtime.mallocgc"}},
		{Entry{"main.handle", "app/main.go:2", 0}, []string{loop, "main.handle|/src/app/main.go", yaml, "runtime.mallocgc"}},
		{Entry{"yaml.Unmarshal", "yaml@v1.0.0/yaml.go:3", 0}, []string{"main.main", loop, yaml, "reflect.New"}},
		{Entry{"engine.(*loop).read", "", 0}, []string{loop, module + "pool.(*Buffer).grow", "runtime.makeslice"}},
		{Entry{"main.handle", "app/main.go:2", 0}, []string{loop, "main.handle|/src/app/main.go", "main.handle.deferwrap1|/src/app/main.go", "sync.(*Mutex).Unlock"}},
		{Entry{"runtime.malg", "", 0}, []string{"runtime.newproc1", "runtime.malg"}},
		{Entry{"main.\uFFFD[2J", "a\uFFFD/b.go:1", 0}, []string{"main.\x1b[2J|a\n/b.go"}},
	} {
		if got := bySite(stackOf(sampleOf(1, c.calls...))); got != c.want {
			t.Errorf("%q is at %v, want %v", c.calls, got, c.want)
		}
	}
}
