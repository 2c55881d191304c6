//go:build linux

package suite

import "testing"

func TestEveryRelayPassesBytesOn(t *testing.T) {
	rows := []string{"server allocations per message, worst workload"}
	for _, name := range []string{"relay/pingpong", "relay/stream"} {
		rows = append(rows, name+" | framewire", name+" | framewire-forward", name+" | net", name+" against a variant | framewire-forward")
	}
	wantRows(t, options(t, "^relay/", "."), rows...)
}

func TestEveryServerSendsTheFile(t *testing.T) {
	wantRows(t, options(t, "^download", "."),
		"download | framewire", "download | net", "download/tls | framewire", "download/tls | net + crypto/tls")
}

func TestVariantIsNoPeer(t *testing.T) {
	wantRows(t, options(t, "relay/pingpong", "forward"), "relay/pingpong | – | –", "relay/pingpong | framewire-forward")
}

func TestAskingForAllocationsIsNotCounted(t *testing.T) {
	for after, want := range map[uint64]float64{129: 0, 130: 0, 137: 7} {
		if got := allocatedInTurns(100, 115, after); got != want {
			t.Errorf("100, 115 and %d: got %v, want %v", after, got, want)
		}
	}
}
