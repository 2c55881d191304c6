//go:build linux

package suite

import (
	"crypto/tls"
	"path"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/clients"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/report"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// The sizes are those of DtronixMessageQueue's published table.
var (
	pingpong  = rig.Load{Connections: 64, Traffic: driver.Traffic{Payload: 40, Frames: 1, Depth: 1}}
	pipelined = rig.Load{Connections: 64, Traffic: driver.Traffic{Payload: 40, Frames: 1, Depth: 128}}
	medium    = rig.Load{Connections: 64, Traffic: driver.Traffic{Payload: 2000, Frames: 1, Depth: 8}}
	bulk      = rig.Load{Connections: 16, Traffic: driver.Traffic{Payload: 60048, Frames: 4, Depth: 1}}
)

var (
	stream   = rig.Load{Connections: 2, Traffic: driver.Traffic{Payload: mebibyte, Frames: 1, Depth: 1}}
	download = rig.Load{Connections: 4, Traffic: driver.Traffic{Payload: wire.FileSize, Frames: 1, Depth: 1}}
)

// These are for UDP, where a connection is a client's socket and a message is a datagram.
var (
	smallDatagrams = rig.Load{Connections: 8, Traffic: driver.Traffic{Payload: 40, Frames: 1, Depth: 16}}
	largeDatagrams = rig.Load{Connections: 4, Traffic: driver.Traffic{Payload: 1200, Frames: 1, Depth: 16}}
)

// on returns l over n connections.
func on(n int, l rig.Load) rig.Load {
	l.Connections = n
	return l
}

// ordinary returns l as sent by a goroutine for each connection.
func ordinary(l rig.Load) rig.Load {
	l.Ordinary = true
	return l
}

// unpinned returns l for a server with every core and the default GOMAXPROCS.
func unpinned(l rig.Load) rig.Load {
	l.Unpinned = true
	return l
}

// resuming returns l for a client that resumes its sessions, in that version of TLS.
func resuming(version uint16, l rig.Load) rig.Load {
	l.Resume = version
	return l
}

// audience is n connections that have joined a hub. The first publishes that many
// messages at a time, each with payload bytes.
func audience(n, messages, payload int) rig.Load {
	l := on(n, pingpong)
	l.Publication = driver.Traffic{Payload: payload, Frames: 1, Depth: messages}
	return l
}

// throttled returns l for a server whose sockets take so little that it must hold
// a large message itself.
func throttled(l rig.Load) rig.Load {
	l.SendBuffer = 16 << 10
	return l
}

// oneMessage is a single connection's message of that many frames, each of
// nearly the largest size. 1,040 of them fall just short of 16 MiB.
func oneMessage(frames int) rig.Load {
	return rig.Load{Connections: 1, Traffic: driver.Traffic{Payload: frames * 16125, Frames: frames, Depth: 1}}
}

// client measures a client with n connections, and that many goroutines for each.
func client(style clients.Style, n, goroutines int) rig.Load {
	return rig.Load{Connections: n, Client: clients.Use{Style: style, Goroutines: goroutines}}
}

// workload is one measurement of one protocol.
type workload struct {
	protocol wire.Protocol
	kind     string
	measure  func(*suite, workload) error
	load     rig.Load
	goal     report.Goal
}

func (w workload) name() string {
	name := path.Join(string(w.protocol), w.kind)
	if w.load.MeasuresClient() {
		name = clientRole + "/" + w.kind
	}
	if w.load.Ordinary {
		name += "/ordinary"
	}
	if w.load.Unpinned {
		name += "/unpinned"
	}
	return name
}

// What a workload measures.
const serverRole, clientRole = "server", "client"

func (w workload) role() string {
	if w.load.MeasuresClient() {
		return clientRole
	}
	return serverRole
}

func atLeast(must, aim float64) report.Goal { return report.Goal{Must: must, Aim: aim} }

func atMost(must, aim float64, unit string) report.Goal {
	return report.Goal{Must: must, Aim: aim, AtMost: true, Unit: unit}
}

var noGoal report.Goal

var workloads = []workload{
	{wire.Plain, "light", paced(2000), pingpong, atLeast(1.3, 2)},
	{wire.Plain, "steady", paced(10000), pingpong, atLeast(1, 1.5)},
	{wire.Plain, "busy", paced(30000), pingpong, atLeast(1, 1.2)},
	{wire.Plain, "pingpong", (*suite).throughput, pingpong, atLeast(1.1, 1.35)},
	{wire.Plain, "pipelined", (*suite).throughput, pipelined, atLeast(1, 1.2)},
	{wire.Plain, "medium", (*suite).throughput, medium, atLeast(1.05, 1.2)},
	{wire.Plain, "bulk", (*suite).throughput, bulk, atLeast(0.98, 1.1)},
	{wire.Plain, "pingpong", (*suite).throughput, ordinary(pingpong), noGoal},
	{wire.Plain, "pipelined", (*suite).throughput, ordinary(pipelined), noGoal},
	{wire.Plain, "bulk", (*suite).throughput, ordinary(bulk), noGoal},
	{wire.Plain, "light", paced(2000), unpinned(pingpong), noGoal},
	{wire.Plain, "pingpong", (*suite).throughput, unpinned(ordinary(pingpong)), noGoal},
	{wire.Plain, "broadcast", (*suite).broadcast, audience(10000, 1, 200), atLeast(1.05, 1.3)},

	{wire.Workers, "pingpong", (*suite).throughput, pingpong, atLeast(1, 1.1)},
	{wire.Workers, "pipelined", (*suite).throughput, pipelined, atLeast(0.85, 1.1)},
	{wire.Workers, "medium", (*suite).throughput, medium, atLeast(1, 1.1)},
	{wire.Workers, "pingpong", (*suite).throughput, unpinned(ordinary(pingpong)), noGoal},
	{wire.Workers, "pipelined", (*suite).throughput, unpinned(ordinary(pipelined)), noGoal},
	{wire.InOrder, "pingpong", (*suite).tasks, pingpong, noGoal},
	{wire.InOrder, "pipelined", (*suite).tasks, pipelined, noGoal},
	{wire.InOrder, "pingpong", (*suite).tasks, unpinned(ordinary(pingpong)), noGoal},

	{wire.Plain, "call-1", (*suite).throughput, client(clients.Call, 1, 1), atLeast(1, 1.3)},
	{wire.Plain, "call-256", (*suite).throughput, client(clients.SharedCall, 1, 256), atLeast(1, 1.3)},
	{wire.Plain, "receive", (*suite).throughput, client(clients.Receive, 1, 1), atLeast(1, 1.3)},
	{wire.Plain, "receive-pingpong", (*suite).throughput, client(clients.SendReceive, 64, 1), atLeast(1, 1.3)},

	{wire.Secure, "paced-5000", paced(5000), pingpong, atLeast(1.1, 1.6)},
	{wire.Secure, "pingpong", (*suite).throughput, pingpong, atLeast(1.2, 1.35)},
	{wire.Secure, "pipelined", (*suite).throughput, pipelined, atLeast(1.85, 2.5)},
	{wire.Secure, "medium", (*suite).throughput, medium, atLeast(3.3, 4)},
	{wire.Secure, "bulk", (*suite).throughput, bulk, atLeast(5, 6)},
	{wire.Secure, "pingpong", (*suite).throughput, ordinary(pingpong), atLeast(1.1, 1.3)},
	{wire.Secure, "pipelined", (*suite).throughput, ordinary(pipelined), atLeast(1.2, 1.6)},
	{wire.Secure, "medium", (*suite).throughput, ordinary(medium), atLeast(1.6, 2.2)},
	{wire.Secure, "bulk", (*suite).throughput, ordinary(bulk), atLeast(1.7, 2.3)},
	{wire.Secure, "pingpong", (*suite).throughput, unpinned(ordinary(pingpong)), noGoal},
	{wire.Secure, "handshakes", (*suite).handshakes, on(0, pingpong), atLeast(0.95, 1.1)},

	{wire.TLS, "paced-5000", paced(5000), pingpong, atLeast(1.1, 1.6)},
	{wire.TLS, "pingpong", (*suite).throughput, pingpong, noGoal},
	{wire.TLS, "pipelined", (*suite).throughput, pipelined, noGoal},
	{wire.TLS, "bulk", (*suite).throughput, bulk, noGoal},
	{wire.TLS, "pingpong", (*suite).throughput, ordinary(pingpong), atLeast(1.15, 1.35)},
	{wire.TLS, "pipelined", (*suite).throughput, ordinary(pipelined), atLeast(1.1, 1.35)},
	{wire.TLS, "bulk", (*suite).throughput, ordinary(bulk), atLeast(1.2, 1.35)},
	{wire.TLS, "pingpong", (*suite).throughput, unpinned(ordinary(pingpong)), noGoal},
	{wire.TLS, "handshakes", (*suite).handshakes, on(0, pingpong), atLeast(0.97, 1.1)},
	{wire.TLS, "resumptions", (*suite).handshakes, resuming(tls.VersionTLS13, on(0, pingpong)), noGoal},
	{wire.TLS, "resumptions-1.2", (*suite).handshakes, resuming(tls.VersionTLS12, on(0, pingpong)), noGoal},
	{wire.TLS, "handshakes", (*suite).handshakes, unpinned(on(0, pingpong)), noGoal},

	{wire.WebSocket, "light", paced(2000), pingpong, atLeast(1, 1.2)},
	{wire.WebSocket, "steady", paced(10000), pingpong, atLeast(1, 1.2)},
	{wire.WebSocket, "busy", paced(30000), pingpong, atLeast(1, 1.2)},
	{wire.WebSocket, "pingpong", (*suite).throughput, pingpong, atLeast(1, 1.2)},
	{wire.WebSocket, "pipelined", (*suite).throughput, pipelined, atLeast(1, 1.2)},
	{wire.WebSocket, "medium", (*suite).throughput, medium, atLeast(1, 1.2)},
	{wire.WebSocket, "bulk", (*suite).throughput, bulk, atLeast(1, 1.2)},
	{wire.WebSocket, "pingpong", (*suite).throughput, ordinary(pingpong), atLeast(1, 1.2)},
	{wire.WebSocket, "bulk", (*suite).throughput, ordinary(bulk), atLeast(1, 1.2)},
	{wire.WebSocket, "handshakes", (*suite).handshakes, on(0, pingpong), atLeast(1, 1.2)},
	{wire.WebSocket, "fanout-single", (*suite).broadcast, audience(1000, 1, 200), atLeast(1, 1.25)},
	{wire.WebSocket, "fanout-burst", (*suite).broadcast, audience(1000, 32, 200), atLeast(1, 1.25)},
	{wire.WebSocket, "fanout-large", (*suite).broadcast, audience(1000, 1, 32000), atLeast(1, 1.25)},

	{wire.Relay, "pingpong", (*suite).throughput, pingpong, atLeast(1.1, 1.25)},
	{wire.Relay, "stream", (*suite).throughput, stream, atLeast(0.95, 1.1)},
	{wire.Download, "", (*suite).throughput, download, atLeast(0.95, 1.1)},
	{wire.DownloadTLS, "", (*suite).throughput, download, noGoal},

	{wire.UDP, "light", paced(2000), pingpong, noGoal},
	{wire.UDP, "pingpong", (*suite).throughput, pingpong, atLeast(1.12, 1.25)},
	{wire.UDP, "burst", (*suite).throughput, smallDatagrams, atLeast(1.3, 1.6)},
	{wire.UDP, "large", (*suite).throughput, largeDatagrams, atLeast(1.3, 1.6)},
	{wire.UDP, "pingpong", (*suite).throughput, ordinary(pingpong), noGoal},
	{wire.UDP, "burst", (*suite).throughput, ordinary(smallDatagrams), noGoal},
	{wire.UDP, "large", (*suite).throughput, ordinary(largeDatagrams), noGoal},
	{wire.UDPWorkers, "", (*suite).throughput, smallDatagrams, noGoal},
	{wire.UDPWorkers, "", (*suite).throughput, ordinary(smallDatagrams), noGoal},

	{kind: "aesblock/decrypt", measure: (*suite).decryption, goal: atLeast(7, 10)},
	{kind: "aesblock/encrypt", measure: (*suite).encryption, goal: atLeast(1.35, 1.7)},
	{kind: "aesblock/gcm-128", measure: sealing(128), goal: atLeast(0.75, 1)},
	{kind: "aesblock/gcm-256", measure: sealing(256), goal: atLeast(0.75, 1)},

	{wire.Plain, "scale-100", (*suite).throughput, on(100, pingpong), noGoal},
	{wire.Plain, "scale-1000", (*suite).throughput, on(1000, pingpong), noGoal},
	{wire.Plain, "scale-10000", (*suite).throughput, on(10000, pingpong), noGoal},
	{wire.Plain, "size-2MiB", (*suite).tenTimes, oneMessage(130), atMost(12, 10, " times")},
	{wire.Plain, "size-16MiB", (*suite).tenTimes, oneMessage(1040), atMost(12, 10, " times")},

	{wire.Plain, "latency", (*suite).latency, pingpong, noGoal},
	{wire.Secure, "latency", (*suite).latency, pingpong, noGoal},
	{wire.TLS, "latency", (*suite).latency, pingpong, noGoal},

	{wire.Plain, "idle", (*suite).idle, on(5000, pingpong), atMost(1.2, 0.7, " kB")},
	{wire.Secure, "idle", (*suite).idle, on(2000, pingpong), atMost(2.3, 1.8, " kB")},
	{wire.TLS, "idle", (*suite).idle, on(2000, pingpong), atMost(4, 3, " kB")},
	{wire.WebSocket, "idle", (*suite).idle, on(5000, pingpong), atMost(2, 1, " kB")},

	{wire.Secure, "burst", (*suite).burst, on(1000, pingpong), atMost(100, 10, " ms")},
	{wire.Plain, "neighbour", (*suite).neighbour, on(2, pingpong), atMost(5, 1, " ms")},
	{wire.Plain, "flood", (*suite).flood, on(1, medium), atMost(64, 16, " MiB")},
	{wire.WebSocket, "slow-subscribers", (*suite).slowSubscribers, throttled(audience(2000, 1, mebibyte)), atMost(16, 16, " MiB")},
	{wire.WebSocketTLS, "slow-subscribers", (*suite).slowSubscribers, throttled(audience(2000, 1, mebibyte)), atMost(100, 100, " MiB")},
}

// rivalGoals holds the goals that are set against one named server, whichever is the
// fastest. Each adds a row to the summary.
var rivalGoals = map[rivalry]report.Goal{
	{"inorder/pingpong", "net"}:  atLeast(1, 1.1),
	{"inorder/pipelined", "net"}: atLeast(1, 2),

	{"ws/pingpong", "gorilla"}: atLeast(1.1, 1.4),
	{"ws/bulk", "gorilla"}:     atLeast(1.3, 2),

	{"ws/fanout-single", servers.Floor}: atLeast(0.9, 0.97),
	{"ws/fanout-burst", servers.Floor}:  atLeast(0.9, 0.97),
	{"ws/fanout-large", servers.Floor}:  atLeast(0.9, 0.97),
}

type rivalry struct{ workload, peer string }

// calibrated names the workloads that the control and the floor run in. They
// check the method rather than framewire, and everywhere they would make a run
// half as long again.
var calibrated = []string{
	"mq/light", "mq/pingpong", "mq/pipelined", "mq/bulk", "dtronix/pingpong/ordinary", "mq-tls/handshakes",
	"ws/fanout-single", "ws/fanout-burst", "ws/fanout-large", "udp/pingpong", "udp/burst", "udp/large",
}

// Names lists the workloads in the order they run.
func Names() (names []string) {
	for _, w := range workloads {
		names = append(names, w.name())
	}
	return names
}
