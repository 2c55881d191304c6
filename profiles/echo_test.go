//go:build linux && !race

package profiles_test

import (
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/profiles"
)

// Stages are told by the names of functions, so only a real profile shows that the
// engine's reads and writes are recognised. They cost several times the rest of a
// small echo, except under the race detector.
func TestAnEchoShowsItsSystemCalls(t *testing.T) {
	admin, _ := underLoad(t, 0, false, (*engine.Conn[codec.Frame]).Send)
	spent := map[string]time.Duration{}
	captureUntil(t, admin, "a hundred samples", func(s *profiles.Summary) bool {
		for _, stage := range s.Stages {
			spent[stage.Name] += time.Duration(stage.Value)
		}
		return spent["system calls"]+spent["engine"] >= time.Second
	})
	if spent["system calls"] < spent["engine"]/2 {
		t.Errorf("the CPU time by stage is %v", spent)
	}
}
