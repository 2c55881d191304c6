//go:build unix

package main

import (
	"maps"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/loadgen"
)

func TestScenarioAgreesWithServer(t *testing.T) {
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s, srv := newServer()
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = srv.Serve(t.Context(), listener) }) // a failure shows in the load

	scenario, err := loadgen.ReadScenario("rpc.yaml")
	if err != nil {
		t.Fatal(err)
	}
	config := loadgen.Config{Addr: listener.Addr().String(), Scenario: scenario, Connections: 2, Rate: 2000, Count: 1000, Timeout: testenv.Patience}
	r, err := loadgen.Run(t.Context(), config, loadgen.Workload[websocket.Message]{
		Protocol: websocket.Config{}.Protocol(),
		Build:    func(m *websocket.Message, r loadgen.Request) { m.Text, m.Data = true, r.Payload },
		Text:     func(m *websocket.Message, _ *[]byte) []byte { return m.Data },
	})
	if err != nil || r.Err() != nil || r.PairedByOrder {
		t.Fatalf("got %+v, %v", r, err)
	}
	counted := map[string]int{}
	for _, p := range append(r.ByRequest[:2:2], r.ByStep...) {
		counted[strings.TrimPrefix(p.Name, "checkout/")] = int(p.Succeeded)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !maps.Equal(counted, s.calls) || len(s.unpaid) > 0 {
		t.Errorf("the result has %v, and the server %v with %d orders unpaid", counted, s.calls, len(s.unpaid))
	}
	if fastest := r.ByRequest[1].Latency.Percentile(0); fastest < reportTime*99/100 {
		t.Errorf("a report took only %v", fastest)
	}
}

func TestManualShowsTheScenario(t *testing.T) {
	scenario, _ := os.ReadFile("rpc.yaml")
	if manual, err := os.ReadFile("../../docs/conversations.md"); err != nil || !strings.Contains(string(manual), "```yaml\n"+string(scenario)+"```") {
		t.Errorf("the manual shows another scenario (%v)", err)
	}
}
