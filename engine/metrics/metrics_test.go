package metrics

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func sample() engine.Stats {
	return engine.Stats{
		Connections: 1, Handshakes: 2, HeldInput: 3, Opened: 4, MessagesIn: 5, MessagesOut: 6,
		BytesIn: 7, BytesOut: 8, Pauses: 9, AcceptErrors: 10, HeldOutput: 13, BlockedLoops: 14, Dropped: 16,
		Closes: map[codec.Reason]uint64{codec.ReasonClosed: 11, codec.ReasonWriteTimeout: 12, codec.ReasonSlowConsumer: 15},
	}
}

func datagramSample() engine.Stats {
	s := new(engine.DatagramServer[codec.Frame]).Stats()
	s.DatagramsIn, s.DatagramsOut, s.MessagesIn = 1, 2, 3
	s.DatagramsDropped[engine.DropKernel], s.DatagramsDropped[engine.DropUnreachable] = 4, 5
	return s
}

// The names are as permanent as the API: dashboards and alerts depend on them.
func TestExposition(t *testing.T) {
	checkExposition(t, "testdata/sample.prom", sample)
	checkExposition(t, "testdata/datagrams.prom", datagramSample)
}

func checkExposition(t *testing.T, file string, sample func() engine.Stats) {
	want, err := os.Open(file)
	if err != nil {
		t.Fatal(err)
	}
	defer want.Close()
	collector := NewCollector("a \"name\"", sample)
	if err := testutil.CollectAndCompare(collector, want); err != nil {
		t.Error(err)
	}
	if problems, err := testutil.CollectAndLint(collector); len(problems) > 0 || err != nil {
		t.Errorf("lint: %v, %v", problems, err)
	}
}

func TestSeveralServersInOneRegistry(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(NewCollector("issuer", sample), NewCollector("verifier", sample))
	if n, err := testutil.GatherAndCount(registry, "framewire_connections"); n != 2 || err != nil {
		t.Errorf("%d series, %v", n, err)
	}
	for _, name := range []string{"issuer", "\xff"} {
		if registry.Register(NewCollector(name, sample)) == nil {
			t.Errorf("registered %q", name)
		}
	}
}

func TestEveryMetricIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range slices.Concat(singles[:], datagramSingles[:]) {
		if !strings.Contains(string(page), "`framewire_"+m.name+"`") {
			t.Errorf("framewire_%s is not in docs/operations.md", m.name)
		}
	}
	for reason := range namedReasons {
		if !strings.Contains(string(page), "`"+reason.String()+"`") {
			t.Errorf("the reason %v is not in docs/operations.md", reason)
		}
	}
	if page, err = os.ReadFile("../../docs/datagrams.md"); err != nil {
		t.Fatal(err)
	}
	for cause := range datagramSample().DatagramsDropped {
		if !strings.Contains(string(page), "`"+cause.String()+"`") {
			t.Errorf("the cause %v is not in docs/datagrams.md", cause)
		}
	}
}

func TestEveryFieldOfStatsIsExported(t *testing.T) {
	const metrics = len(singles) + len(datagramSingles) + 2 // the closes and the drops
	if fields := reflect.TypeFor[engine.Stats]().NumField(); fields != metrics {
		t.Errorf("Stats has %d fields, and there are %d metrics", fields, metrics)
	}
}
