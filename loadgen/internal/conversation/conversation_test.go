package conversation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

var (
	lines     = scenario.Framing{Lines: true}
	raw       = scenario.Framing{Bytes: true}
	datagrams = scenario.Framing{Datagrams: true}
)

const (
	withID   = "id: 'id=(\\d+)'\n"
	oneCall  = withID + `requests: [{send: "id={{seq}}"}]`
	checkout = `requests:
  - name: buy
    steps:
      - {name: create, send: "CREATE id={{seq}}0", match: 'order=(?P<order>\w+)'}
      - {name: note, send: "NOTE {{order}}", replies: 0}
      - {name: pay, send: "PAY id={{seq}}1 {{order}}", contains: paid}
`
)

// In want, "1-3" is a request that began at time 1 and ended at 3. Each action takes one unit of time.
func TestWhatBecomesOfMessages(t *testing.T) {
	for name, c := range map[string]struct {
		framing              scenario.Framing
		scenario, script     string
		want, sent, explains string
	}{
		"ids in any order": {
			scenario: oneCall, script: "start,start,start,id=2,id=0,id=1", want: "3-4,overtaken,1-5,overtaken,2-6"},
		"a timeout with ids fails one request, whose reply is then late": {
			scenario: oneCall, script: "start,expire,start,id=0,more,id=1", want: "1-2 timeout,late,3-6", explains: `sent "id=0", waited for a reply, and got nothing`},
		"an id twice": {
			scenario: oneCall, script: "start,id=0,id=0", want: "1-2,duplicated"},
		"an id twice over UDP": {
			framing: datagrams, scenario: oneCall, script: "start,id=0,id=0", want: "1-2,repeated"},
		"an unknown id, and none": {
			scenario: oneCall, script: "start,hello,id=7,id=0", want: "unexpected,unexpected,1-4", explains: `got "hello", which has no id`},
		"a failure without an id": {
			scenario: "fail: ^ERR\n" + oneCall, script: "start,ERR parse,-no", want: "rejected,rejected"},
		"a message without an id continues a reply": {
			scenario: withID + `requests: [{send: "id={{seq}}", replies: 2, expect: "MSG id={{seq}}\nhi"}]`,
			script:   "start,start,MSG id=1,hi,MSG id=0,hi", want: "2-4,overtaken,1-6"},
		"streamed replies interleave": {
			scenario: withID + `requests: [{send: "id={{seq}}", until_match: end, expect: "id={{seq}} a\nid={{seq}} end"}]`,
			script:   "start,start,id=0 a,id=1 a,id=0 end,id=1 end", want: "1-5,2-6"},
		"a batch waits for each of its ids": {
			scenario: withID + `requests: [{send: ["id=1", "notify", "id=2"]}]`,
			script:   "start,id=2,id=2,stray,id=1", want: "duplicated,1-5", sent: "id=1,notify,id=2"},
		"a batch times out once": {
			scenario: withID + `requests: [{send: ["id=1", "id=2", "id=3"]}]`,
			script:   "start,id=2,expire", want: "1-3 timeout", explains: `and 2 more, waited for 3 replies, and got only "id=2"`},

		"flows keep their own captures": {
			scenario: withID + checkout, script: "start,start,id=10 order=b,id=00 order=a,id=01 paid,id=11 paid",
			sent: "CREATE id=00,CREATE id=10,NOTE b,PAY id=11 b,NOTE a,PAY id=01 a",
			want: "buy/create 2-3,buy/note 3-3,overtaken,buy/create 1-4,buy/note 4-4,buy/pay 4-5,1-5,overtaken,buy/pay 3-6,2-6"},
		"flows by order": {
			scenario: checkout, script: "start,start,order=a,order=b,paid,paid",
			want: "buy/create 1-3,buy/note 3-3,buy/create 2-4,buy/note 4-4,buy/pay 3-5,1-5,buy/pay 4-6,2-6"},
		"a flow ends at its first failure": {
			scenario: checkout, script: "start,no", want: "buy/create 1-2 mismatch,1-2 mismatch", sent: "CREATE id=00", explains: "buy/create (s.yaml, line 5) sent"},

		"a timeout by order fails all": {
			scenario: `requests: [{send: a, until: END}]`, script: "start,start,x,expire", want: "1-4 timeout,2-4 timeout,broken",
			explains: `waited for a reply up to "END", and got only "x"`},
		"conditions that hold a value show the order": {
			scenario: `requests: [{send: a, contains: "<{{seq}}>"}]`, script: "start,start,start,<2>,<0>,expire", want: "3-4,1-5 reordered,2-6 missing"},
		"other conditions do not": {
			scenario: `requests: [{steps: [{send: a, contains: "<{{conn}}>"}, {send: b}]}]`, script: "start,start,<0>,no",
			want: "request1/step1 1-3,request1/step1 2-4 mismatch,2-4 mismatch"},
		"a named failure ends the reply": {
			scenario: "fail: [ERROR]\nrequests: [{send: get, replies: 3}]", script: "start,start,ERROR full,a,b,c", want: "1-3 rejected,2-6", explains: `got "ERROR full"`},
		"but only its own command's": {
			scenario: "fail: [ERROR]\nrequests: [{send: [a, b], until: END, replies: 2}]", script: "start,ERROR,x,END", want: "1-4 rejected"},
		"a step can name other failures": {
			scenario: "fail: [ERROR]\nrequests: [{send: a, fail: []}]", script: "start,ERROR", want: "1-2"},
		"a loose condition hides no error": {
			scenario: `requests: [{send: [a, b, c], contains: OK}]`, script: "start,OK,-WRONG,OK", want: "1-4 rejected", explains: `got "-WRONG\nOK"`},
		"the protocol describes its own failures": {
			scenario: `requests: [{send: [a, b]}]`, script: "start,OK,-WRONG", want: "1-3 rejected", explains: "got the failure at hand"},
		"an exact condition accepts an error": {
			scenario: `requests: [{send: [a, b], expect: "OK\n-WRONG"}]`, script: "start,OK,-WRONG", want: "1-3"},
		"kinds": {
			scenario: `requests: [{send: get, until: END, count: {miss: '^END$', hit: ^VALUE}, think: 1s}]`,
			script:   "start,END,start,VALUE,END", want: "miss,rest 1s,1-2,hit,rest 1s,3-5"},

		"responses and pushes, also while connecting": {
			scenario: `connect: [{send: HI, match: 'OK (?P<me>\w+)'}]
respond: [{match: '^PING (?P<n>\d+)', send: "PONG {{n}}"}, {match: ^NEWS, send: "ACK {{me}}"}]
receive: [{name: news, match: '^NEWS (?P<stamp>\S+)'}, {name: other, match: ^N}]
requests: [{send: "POST {{stamp}}"}]`,
			script: "PING 7,OK u,start,NEWS 1800000000000000003,NOTE,PING 8,done",
			want:   "news 3-4 true,other 5-5 false,3-7", sent: "HI,PONG 7,POST 1800000000000000003,ACK u,PONG 8"},
		"a stamp that is no time": {
			scenario: `receive: [{name: news, match: '^NEWS (?P<stamp>\S+)'}]`, script: "NEWS soon", want: "news 1-1 false,mismatch", explains: "not a Unix time"},
		"one way": {
			framing:  scenario.Framing{OneWay: true},
			scenario: "receive: [{name: news, match: NEWS}]\nrequests: [{send: [a, b]}]", script: "start,NEWS,other", want: "1-1,news 2-2 false", sent: "a,b"},

		"a heartbeat in a byte stream": {
			framing:  raw,
			scenario: "ignore: [INFO]\nrespond: [{match: '^PING$', send: \"PONG\\r\\n\"}]\nrequests: [{send: a, expect: \"+OK\\r\\n\"}]",
			script:   "PING\r\n,start,start,INFO {}\r\n+O,K\r\nPING\r\n+OK\r\n,what", want: "2-5,3-5,unexpected", sent: "PONG\r\n,a,a,PONG\r\n"},
		"a heartbeat that is cut as a reply is": {
			framing: raw, scenario: "ignore: ['^\\x00']\nrequests: [{send: a, bytes: 2}]", script: "start,\x00\x01\n!", want: "1-2"},

		"datagrams by content": {
			framing: datagrams, scenario: "fail: ERR\n" + `requests: [{send: a, contains: "<{{seq}}>"}]`,
			script: "start,start,<1>,<0>,<0>,<9>,start,ERR", want: "2-3,overtaken,1-4,repeated,mismatch,7-8 rejected"},
	} {
		s := newStage(settingsOf(t, c.framing, c.scenario))
		s.play(strings.Split(c.script, ",")...)
		if got := strings.Join(s.events, ","); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
		if got := strings.Join(s.sent, ","); c.sent != "" && got != c.sent {
			t.Errorf("%s: sent %q, want %q", name, got, c.sent)
		}
		if got := fmt.Sprint(s.explained); !strings.Contains(got, c.explains) {
			t.Errorf("%s: explained %s, want %s", name, got, c.explains)
		}
	}
}

func TestPairingByOrderIsDoubtedOnlyIfItCouldBeWrong(t *testing.T) {
	const alike, distinct = `requests: [{send: a, contains: ok}]`, `requests: [{send: a, contains: "ok{{seq}}"}]`
	for _, c := range []struct {
		scenario, script string
		want             bool
	}{
		{alike, "start,ok0,start,ok1", false},
		{alike, "start,start,ok0,ok1", true},
		{distinct, "start,start,ok0,ok1", false},
		{oneCall, "start,start,id=0,id=1", false},
		{withID + `requests: [{send: "id=5"}]`, "start,start,id=5,id=5", true},
	} {
		s := newStage(settingsOf(t, lines, c.scenario))
		if s.play(strings.Split(c.script, ",")...); s.PairedByOrder() != c.want || len(s.events) != 2 {
			t.Errorf("%s with %s: doubted is %v, after %q", c.scenario, c.script, s.PairedByOrder(), s.events)
		}
	}
}

func TestACongestedOrClosingConnection(t *testing.T) {
	s := newStage(settingsOf(t, lines, "respond: [{match: PING, send: PONG}]\nheartbeat: {every: 1s, send: BEAT}\n"+oneCall))
	s.congested = true
	s.arrive("PING")
	s.Beat(s.now)
	s.congested, s.closing = false, true
	s.start(1)
	s.closing = false
	s.Beat(s.now)
	s.play("expire")
	if s.seq != 0 || len(s.events) > 0 || !slices.Equal(s.sent, []string{"BEAT"}) {
		t.Errorf("%d requests began, %q was sent, and the events are %q", s.seq, s.sent, s.events)
	}
}

// A server answers the steps of many flows in a random order, loses some replies, and mixes
// in pushes. Each request must end once, as the server's own books say.
func TestRandomServers(t *testing.T) {
	settings := settingsOf(t, lines, withID+`receive: [{name: news, match: ^NEWS}]
requests:
  - {name: get, send: "GET id={{id}}", expect: "{{sent}}"}
  - name: buy
    steps:
      - {name: create, send: "CREATE id={{id}} order={{text 8}}", match: 'order=(?P<order>\w+)'}
      - {name: pay, send: ["PAY id={{id}} {{order}}", "PAY id={{id}} {{order}}"], contains: " {{order}}"}
`)
	for seed := range uint64(200) {
		random, s := rand.New(rand.NewPCG(seed, 0)), newStage(settings)
		var pushes, lost int
		orders := map[string]int{} // how often each has been paid
		for len(s.sent) > 0 || s.seq < 30 {
			switch n := random.IntN(10); {
			case n < 3 && s.seq < 30:
				s.start(1)
			case n == 3:
				s.arrive("NEWS id=1")
				pushes++
			case len(s.sent) > 0:
				i := random.IntN(len(s.sent))
				request := s.sent[i]
				s.sent = slices.Delete(s.sent, i, i+1)
				if words := strings.Fields(request); words[0] == "PAY" {
					orders[words[2]]++
				} else if n == 4 {
					lost++
					continue
				} else if words[0] == "CREATE" {
					orders[strings.TrimPrefix(words[2], "order=")] -= 2
				}
				s.arrive(request)
			}
		}
		s.play("expire")
		outcomes := map[string]int{}
		for _, event := range s.events {
			if words := append(strings.Fields(event), "ok"); event[0] <= '9' {
				outcomes[words[1]]++
			} else if !strings.HasPrefix(event, "buy/") && event != "overtaken" {
				outcomes[words[0]]++
			}
		}
		for order, balance := range orders {
			if balance != 0 {
				t.Fatalf("seed %d: order %s is off by %d payments", seed, order, balance)
			}
		}
		if outcomes["ok"] != 30-lost || outcomes["timeout"] != lost || outcomes["news"] != pushes || len(outcomes) > 3 {
			t.Fatalf("seed %d: %v, after %d were lost and %d pushed; %v", seed, outcomes, lost, pushes, s.explained)
		}
	}
}

// However a stream is cut into reads, it gives the same replies.
func TestEveryCutOfAByteStream(t *testing.T) {
	settings := settingsOf(t, raw, `requests: [{send: a, until: "\r\n.\r\n", contains: "<{{seq}}>"}]`)
	const stream = "<0>\r\n.\r\n\r\n<1>.\r\n\r\n.\r\n<2>\r\n.\r\n"
	for i := range len(stream) {
		for j := i; j < len(stream); j++ {
			s := newStage(settings)
			s.start(3)
			if s.arrive(stream[:i], stream[i:j], stream[j:]); len(s.events) != 3 || len(s.explained) > 0 {
				t.Fatalf("cut at %d and %d: %q, %v", i, j, s.events, s.explained)
			}
		}
	}
}

// Whatever a server says, every request that begins ends exactly once.
func FuzzServer(f *testing.F) {
	f.Add("start,id=00 order=a,PING,id=01 paid,start,expire,ERR,-x")
	f.Add("start,start,id=00 ERR,-no,ERR")
	f.Add("start,start,id=1 end,id=2,more,END\n,id=3")
	const rules = "fail: ERR\nrespond: [{match: PING, send: PONG}]\n"
	all := []*Settings{
		settingsOf(f, lines, rules+withID+checkout),
		settingsOf(f, datagrams, rules+withID+`requests: [{send: ["id={{id}}", "id={{id}}"], until_match: end}, {send: "id=1", replies: 2}]`),
		settingsOf(f, lines, rules+`requests: [{send: [a, b], contains: "id={{seq}}"}]`),
		settingsOf(f, raw, rules+`requests: [{send: a, until: "END\n"}, {send: b, bytes: 3}]`),
		settingsOf(f, datagrams, rules+`requests: [{send: a, contains: "id={{seq}}"}]`),
	}
	f.Fuzz(func(t *testing.T, script string) {
		for i, settings := range all {
			s := newStage(settings)
			s.play(strings.Split(script, ",")...)
			s.Abandon("closed", s.now)
			var starts []string
			for _, event := range s.events {
				if start, _, _ := strings.Cut(event, "-"); event[0] <= '9' {
					starts = append(starts, start)
				}
			}
			if slices.Sort(starts); len(starts) != int(s.seq) || len(slices.Compact(starts)) != int(s.seq) {
				t.Errorf("scenario %d began %d requests, and had the events %q", i, s.seq, s.events)
			}
		}
	})
}
