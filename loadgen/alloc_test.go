//go:build unix && !race && !framewire_debug

package loadgen

import (
	"net"
	"runtime"
	"sync"
	"testing"
)

// A run allocates when it starts and a little each second, so the test compares
// that with a number of messages that dwarfs it.
func TestNoAllocationPerMessage(t *testing.T) {
	const messages = 300_000
	for name, c := range map[string]Config{
		"closed":  {Depth: 128},
		"open":    {Rate: 1e6},
		"one way": {Replies: NoReplies},
		"scenario": {Depth: 128, Scenario: requestsOf(t, `
			{let: {k: "{{zipf 1 1M}}"}, send: "GET {{k}} {{conn}} {{seq}} {{now}} {{uuid}} {{normal 1 9}}", contains: "GET {{k}} "},
			{send: "{{json text 1 30}} {{quote pick a b}} {{rand 1 9}} {{u8 65}}", expect: "{{sent}}"},
			{send: END, until: END}`)},
		"conversation": {Depth: 128, Scenario: scenarioOf(t, `version: 1
id: 'id=(\d+)'
respond: [{match: '^PING (?P<n>\d+)$', send: "PONG {{n}}"}]
ignore: ^PONG
receive: [{match: '^NEWS (?P<stamp>\S+)$', deliveries: 1 per buy}]
requests:
  - name: buy
    steps:
      - {send: ["id={{id}} order={{seq}}", "PING 5", "NEWS {{stamp}}"], match: 'order=(?P<order>\w+)', count: {small: 'order=\d$'}}
      - {send: ["id={{id}} {{order}}", "id={{id}} {{len order}}"]}`)},
	} {
		if c.Addr, c.Connections, c.Count = startServer(t, echo).addr, 2, messages; c.Scenario == nil {
			c.MinSize, c.MaxSize = 8, 64
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r, err := Run(t.Context(), patient(c), lineEcho)
		runtime.ReadMemStats(&after)
		if r = checked(t, r, err); r.Succeeded != messages {
			t.Fatalf("%s: %d succeeded: %v", name, r.Succeeded, r.Err())
		}
		if n := after.Mallocs - before.Mallocs; n > messages/100+uint64(200*r.Elapsed.Seconds()) {
			t.Errorf("%s: %d allocations for %d messages", name, n, messages)
		} else {
			t.Logf("%s: %d allocations", name, n)
		}
	}
}

func TestNoAllocationPerDatagram(t *testing.T) {
	const messages = 60_000
	server, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	defer running.Wait()
	defer server.Close()
	running.Go(func() { // udpServer would allocate
		for buffer := make([]byte, 100); ; {
			n, from, err := server.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			_, _ = server.WriteToUDPAddrPort(buffer[:n], from)
		}
	})
	for _, test := range []struct {
		name   string
		config Config
	}{
		{"closed", Config{}},
		{"open", Config{Rate: 1e6}},
		{"scenario", Config{Scenario: requestsOf(t, `{send: "{{seq}} {{uuid}}", expect: "{{sent}}"}`)}},
		{"one way", Config{Replies: NoReplies}}, // last, since it overruns the server
	} {
		c := test.config
		c.Addr, c.Connections, c.Depth, c.Count = "udp:"+server.LocalAddr().String(), 2, 32, messages
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r, err := Run(t.Context(), patient(c), lineEcho)
		runtime.ReadMemStats(&after)
		if r = checked(t, r, err); r.Succeeded != messages {
			t.Fatalf("%s: %d succeeded: %v", test.name, r.Succeeded, r.Err())
		}
		if n := after.Mallocs - before.Mallocs; n > messages/50+uint64(200*r.Elapsed.Seconds()) {
			t.Errorf("%s: %d allocations for %d messages", test.name, n, messages)
		} else {
			t.Logf("%s: %d allocations", test.name, n)
		}
	}
}
