//go:build linux

package suite

import (
	"errors"
	"fmt"
	"slices"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/report"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
)

const (
	// idleBaseline connections pay a server's fixed costs before it is weighed.
	idleBaseline = 200

	mebibyte   = 1 << 20
	floodLimit = 500 * mebibyte
)

func (s *suite) idle(w workload) error {
	return s.apart(w, idleBaseline, "memory per connection", func(p *rig.Pair) (float64, error) {
		before, beforeErr := p.Resident()
		connectErr := p.Connect(w.load.Connections)
		after, afterErr := p.Resident()
		_, echoErr := p.Echo(0) // they must all still be open
		if err := errors.Join(beforeErr, connectErr, afterErr, echoErr); err != nil {
			return 0, err
		}
		kB := float64(after-before) / float64(w.load.Connections) / 1000
		s.table("Idle connections",
			"Growth of resident memory, after a forced collection, for connections that have each echoed one message. The kernel's memory is not counted.",
			"Workload", "Server", "Connections", "Each",
		).Add(w.name(), p.Label, fmt.Sprint(w.load.Connections), fmt.Sprintf("%.2f kB", kB))
		return kB, nil
	})
}

func (s *suite) burst(w workload) error {
	return s.apart(w, 1, "worst echo", func(p *rig.Pair) (float64, error) {
		delays, err := p.Burst(w.load.Connections)
		if err != nil {
			return 0, err
		}
		s.table("Echo during a burst of handshakes",
			fmt.Sprintf("One connection echoes every millisecond while %d others shake hands at once.", w.load.Connections),
			"Workload", "Server", "Echoes", "p50", "p99", "Worst",
		).Add(append([]string{w.name(), p.Label, fmt.Sprint(len(delays))}, quantiles(delays, 0.5, 0.99, 1)...)...)
		return slices.Max(delays).Seconds() * 1000, nil
	})
}

func (s *suite) flood(w workload) error {
	return s.apart(w, w.load.Connections, "peak memory, nothing lost", func(p *rig.Pair) (float64, error) {
		before, beforeErr := p.Peak()
		sent, floodErr := p.Flood(floodLimit)
		peak, peakErr := p.Peak()
		if err := errors.Join(beforeErr, floodErr, peakErr); err != nil {
			return 0, err
		}
		s.table("A peer that does not read",
			fmt.Sprintf("It sends %d MiB, or until it is held back, and then reads every reply. Memory is the whole process, code included.", floodLimit/mebibyte),
			"Workload", "Server", "Sent", "Memory before", "Peak",
		).Add(w.name(), p.Label, size(sent), size(before), size(peak))
		return float64(peak) / mebibyte, nil
	})
}

func (s *suite) slowSubscribers(w workload) error {
	return s.apart(w, w.load.Connections, "peak memory beyond idle", func(p *rig.Pair) (float64, error) {
		idle, idleErr := p.Resident()
		idlePeak, resetErr := p.ResetPeak()
		if err := errors.Join(idleErr, resetErr, p.Publish()); err != nil {
			return 0, err
		}
		held, heldErr := p.Resident()
		refused, readErr := p.CatchUp()
		peak, peakErr := p.Peak()
		if err := errors.Join(heldErr, readErr, peakErr); err != nil {
			return 0, err
		}
		s.table("Subscribers that are slow to read",
			fmt.Sprintf("One message of %s goes to all. Held is the growth of resident memory, after a forced collection, while none of them reads. "+
				"Peak is the most growth until all have read it. A refused subscriber was closed without the message.", size(w.load.Publication.Payload)),
			"Workload", "Server", "Subscribers", "Refused", "Held", "Peak",
		).Add(w.name(), p.Label, fmt.Sprint(w.load.Connections), fmt.Sprint(refused), size(held-idle), size(peak-idlePeak))
		if refused > 0 {
			return report.Refused, nil
		}
		return float64(peak-idlePeak) / mebibyte, nil
	})
}

func size(bytes int) string { return fmt.Sprintf("%.1f MiB", float64(bytes)/mebibyte) }
