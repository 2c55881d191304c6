// Package metrics exports the counters of an engine's servers and clients to
// Prometheus. It stands apart so that the engine links no metrics library.
package metrics

import (
	"math"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// single is a metric with one value for each server.
type single struct {
	name, help string
	kind       prometheus.ValueType
	read       func(*engine.Stats) float64
}

const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue

var singles = [...]single{
	{"connections", "Connections now, including those in their handshake.", gauge, func(s *engine.Stats) float64 { return float64(s.Connections) }},
	{"handshakes", "Unfinished handshakes now.", gauge, func(s *engine.Stats) float64 { return float64(s.Handshakes) }},
	{"held_input_bytes", "Bytes of the input budget in use now.", gauge, func(s *engine.Stats) float64 { return float64(s.HeldInput) }},
	{"held_output_bytes", "Bytes of the output budget in use now.", gauge, func(s *engine.Stats) float64 { return float64(s.HeldOutput) }},
	{"opened_total", "Connections that finished their handshake.", counter, func(s *engine.Stats) float64 { return float64(s.Opened) }},
	{"messages_received_total", "Messages decoded, without housekeeping such as pings.", counter, func(s *engine.Stats) float64 { return float64(s.MessagesIn) }},
	{"messages_sent_total", "Messages accepted for sending.", counter, func(s *engine.Stats) float64 { return float64(s.MessagesOut) }},
	{"messages_dropped_total", "Messages that topics left out for subscribers that were behind.", counter, func(s *engine.Stats) float64 { return float64(s.Dropped) }},
	{"received_bytes_total", "Bytes read, as on the wire.", counter, func(s *engine.Stats) float64 { return float64(s.BytesIn) }},
	{"sent_bytes_total", "Bytes written, as on the wire.", counter, func(s *engine.Stats) float64 { return float64(s.BytesOut) }},
	{"pauses_total", "Times that reading from a connection was suspended.", counter, func(s *engine.Stats) float64 { return float64(s.Pauses) }},
	{"accept_errors_total", "Failed attempts to accept a connection.", counter, func(s *engine.Stats) float64 { return float64(s.AcceptErrors) }},
	{"loops_blocked_total", "Times that a callback kept an event loop for over half a second.", counter, func(s *engine.Stats) float64 { return float64(s.BlockedLoops) }},
}

// datagramSingles, like the drops, are left out for a server or client of connections.
var datagramSingles = [...]single{
	{"datagrams_received_total", "Datagrams read, whatever then became of them.", counter, func(s *engine.Stats) float64 { return float64(s.DatagramsIn) }},
	{"datagrams_sent_total", "Datagrams that the kernel took.", counter, func(s *engine.Stats) float64 { return float64(s.DatagramsOut) }},
}

type collector struct {
	stats           func() engine.Stats
	singles         [len(singles)]*prometheus.Desc
	datagramSingles [len(datagramSingles)]*prometheus.Desc
	closes, drops   *prometheus.Desc
}

// NewCollector returns a collector that calls stats, the Stats method of a
// server or client, once for each scrape. Serving messages costs nothing more.
//
// Every metric's name starts with "framewire_", and its label "server" is set to
// name. Collectors with different names can share a registry.
func NewCollector(name string, stats func() engine.Stats) prometheus.Collector {
	labels := prometheus.Labels{"server": name}
	c := &collector{
		stats:  stats,
		closes: prometheus.NewDesc("framewire_closes_total", "Connections that ended, opened or not, by reason.", []string{"reason"}, labels),
		drops:  prometheus.NewDesc("framewire_datagrams_dropped_total", "Datagrams that were dropped, by reason.", []string{"reason"}, labels),
	}
	for i, m := range datagramSingles {
		c.datagramSingles[i] = prometheus.NewDesc("framewire_"+m.name, m.help, nil, labels)
	}
	for i, m := range singles {
		c.singles[i] = prometheus.NewDesc("framewire_"+m.name, m.help, nil, labels)
	}
	return c
}

// Describe implements [prometheus.Collector].
func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.singles {
		out <- desc
	}
	for _, desc := range c.datagramSingles {
		out <- desc
	}
	out <- c.closes
	out <- c.drops
}

// Collect implements [prometheus.Collector].
func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats := c.stats()
	for i, m := range singles {
		out <- prometheus.MustNewConstMetric(c.singles[i], m.kind, m.read(&stats))
	}
	if stats.DatagramsDropped != nil {
		c.collectDatagrams(out, &stats)
		return
	}
	// Every reason has a series from the start, or rate() would miss its first rise.
	for reason := range namedReasons {
		out <- prometheus.MustNewConstMetric(c.closes, counter, float64(stats.Closes[reason]), reason.String())
	}
}

func (c *collector) collectDatagrams(out chan<- prometheus.Metric, stats *engine.Stats) {
	for i, m := range datagramSingles {
		out <- prometheus.MustNewConstMetric(c.datagramSingles[i], m.kind, m.read(stats))
	}
	for cause, n := range stats.DatagramsDropped {
		out <- prometheus.MustNewConstMetric(c.drops, counter, float64(n), cause.String())
	}
}

// namedReasons yields every reason that package codec defines.
func namedReasons(yield func(codec.Reason) bool) {
	for reason := range codec.Reason(math.MaxUint8) {
		if strings.HasPrefix(reason.String(), "reason_") || !yield(reason) {
			return
		}
	}
}
