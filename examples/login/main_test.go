//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/loadgen"
)

func load(t *testing.T, path string) (*loadgen.Result, error) {
	t.Helper()
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error, 1)
	go func() { done <- newServer().Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	ctx, addr, timeout := t.Context(), listener.Addr().String(), testenv.Patience

	scenario, err := loadgen.ReadScenario(path)
	if err != nil {
		return nil, err
	}
	config := loadgen.Config{Addr: addr, Scenario: scenario, Connections: 10, Count: 30, Timeout: timeout}
	return loadgen.Run(ctx, config, loadgen.Workload[websocket.Message]{
		Protocol: websocket.Config{}.Protocol(),
		Build:    func(m *websocket.Message, r loadgen.Request) { m.Text, m.Data = !r.Binary, r.Payload },
		Text:     func(m *websocket.Message, _ *[]byte) []byte { return m.Data },
	})
}

func TestScenarioLogsIn(t *testing.T) {
	if r, err := load(t, "login.yaml"); err != nil || r.Err() != nil || r.ByRequest[0].Succeeded != 30 {
		t.Errorf("got %+v, %v", r, err)
	}
	scenario, _ := os.ReadFile("login.yaml")
	if manual, err := os.ReadFile("../../docs/load-testing.md"); err != nil || !strings.Contains(string(manual), "```yaml\n"+string(scenario)+"```") {
		t.Errorf("the manual shows another scenario (%v)", err)
	}
}

func TestWrongPasswordIsDenied(t *testing.T) {
	dir := t.TempDir()
	scenario, _ := os.ReadFile("login.yaml")
	for name, content := range map[string][]byte{"login.yaml": scenario, "users.csv": []byte("name,password\nalpha,alpha\n")} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := load(t, filepath.Join(dir, "login.yaml")); err == nil || !strings.Contains(err.Error(), "denied") {
		t.Errorf("got %v", err)
	}
}
