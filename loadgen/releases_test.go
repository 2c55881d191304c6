package loadgen

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

func ofD692680(t *testing.T, name string) *Result {
	t.Helper()
	return readOne(t, readTestdata(t, "d692680/"+name+".json"))
}

func TestStoredScenarioRunsOpenWholeAndMerge(t *testing.T) {
	for name := range strings.FieldsSeq("mix1 mix2 shard0 shard1 merged") {
		opensWhole(t, readTestdata(t, "d692680/"+name+".json"))
	}
	shards, err := Merge(ofD692680(t, "shard0"), ofD692680(t, "shard1"))
	if err != nil {
		t.Fatal(err)
	}
	if got, want := throughFile(t, shards), ofD692680(t, "merged"); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	repeats, err := Merge(ofD692680(t, "mix1"), ofD692680(t, "mix2"))
	if err != nil {
		t.Fatal(err)
	}
	if err := throughFile(t, repeats).Err(); err != nil || repeats.Succeeded != 800 {
		t.Errorf("two runs have %d successes, and %v", repeats.Succeeded, err)
	}
}

// The digest is all that a result keeps of its scenario. If it changed, a new run
// could no longer be compared with a stored one.
func TestStoredScenarioIsStillTheSameTest(t *testing.T) {
	s, err := ReadScenario("testdata/d692680/mix.yaml")
	if err != nil {
		t.Fatal(err)
	}
	c := Config{Protocol: "line", Scenario: s, Connections: 4, Rate: 200, Duration: 2 * time.Second}
	stored, today := ofD692680(t, "mix1"), newRun(c.withDefaults()).result
	if today.PayloadDigest != stored.PayloadDigest {
		t.Errorf("the digest is %s, and was %s", today.PayloadDigest, stored.PayloadDigest)
	}
	if differences := stored.Differences(today); differences != nil {
		t.Errorf("a new run differs in %q", differences)
	}
}
