package conversation

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// someEpoch is the start of the measurement in every test.
const someEpoch = 1_800_000_000_000_000_000

// stage is a Host in virtual time, which moves on by one with each thing that the test does.
// It writes down what it is told.
type stage struct {
	*Conversation
	now       time.Duration
	seq       uint64
	congested bool
	closing   bool

	sent, events []string
	explained    map[Cause]string
}

func settingsOf(tb testing.TB, f scenario.Framing, text string) *Settings {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte("version: 1\n"+text), 0o600); err != nil {
		tb.Fatal(err)
	}
	s, err := scenario.Read(path)
	if err == nil {
		s, err = s.For(f)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return &Settings{Scenario: s, Framing: f, Verify: true, Connections: 1}
}

func newStage(settings *Settings) *stage {
	s := &stage{explained: map[Cause]string{}}
	s.Conversation = New(s, settings, 0, new(int64(someEpoch)))
	s.Open(0)
	return s
}

func (s *stage) start(n int) {
	for range n {
		s.now++
		if s.Start(match.Request{Seq: s.seq, Start: s.now, Sent: s.now}) {
			s.seq++
		}
	}
}

// arrive takes a message that begins with "-" for one that the protocol marks as an error.
func (s *stage) arrive(messages ...string) {
	for _, m := range messages {
		s.now++
		s.Receive(Message{Text: []byte(m), Failure: strings.HasPrefix(m, "-")}, s.now)
	}
}

// play does what a script says: "start", "expire", or the arrival of any other text.
func (s *stage) play(script ...string) {
	for _, action := range script {
		switch action {
		case "start":
			s.start(1)
		case "expire":
			if s.now++; s.Expire("timeout", s.now, s.now) {
				s.notef("broken")
			}
		default:
			s.arrive(action)
		}
	}
}

func (s *stage) notef(format string, args ...any) {
	s.events = append(s.events, strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (s *stage) name(part int) string { return s.Scenario.Parts[part].Name }

func (s *stage) Send(message []byte, _ *scenario.Step, _ uint64) bool {
	if !s.closing {
		s.sent = append(s.sent, string(message))
	}
	return !s.closing
}

func (s *stage) Congested() bool { return s.congested }

func (s *stage) SetUp(err *SetupError) {
	if err != nil {
		s.notef("%v", err)
	}
}

func (s *stage) Rest(_, think time.Duration) { s.notef("rest %v", think) }

func (s *stage) StepEnded(cause Cause, _ Span, part int, due, now time.Duration) {
	s.notef("%s %d-%d %s", s.name(part), due, now, cause)
}

func (s *stage) RequestEnded(cause Cause, r Span, now time.Duration) {
	s.notef("%d-%d %s", r.Start, now, cause)
}

func (s *stage) Counted(_ Span, part int, _ time.Duration) { s.notef("%s", s.name(part)) }

func (s *stage) Received(part int, due time.Duration, stamped bool, now time.Duration) {
	s.notef("%s %d-%d %v", s.name(part), due, now, stamped)
}

func (s *stage) Paired(outcome match.Outcome, _ time.Duration) {
	s.notef("%s", map[match.Outcome]string{match.Late: "late", match.Reordered: "overtaken", match.Repeated: "repeated"}[outcome])
}

func (s *stage) Error(cause Cause, _ time.Duration) { s.notef("%s", cause) }

func (s *stage) ShowFailure() string { return "the failure at hand" }

func (s *stage) Explain(cause Cause, details func() string) {
	if s.explained[cause] == "" {
		s.explained[cause] = details()
	}
}
