package flow

// Reassembly of IP fragments. gopacket's ip4defrag and ip6defrag would not do: they
// hold any number of packets, and do not say which ones they give up on.

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	// blockSize is the unit of a fragment's offset.
	blockSize = 8

	// maxAssemblies bounds the fragmented packets that are remembered, each of which
	// holds at most 64 KiB.
	maxAssemblies = 1024

	// fragmentPatience is how long, by the capture's clock, the fragments of a packet
	// may take. It is the longer of the times that Linux allows, IPv6's.
	fragmentPatience = time.Minute
)

var (
	errFragmentsLost     = errors.New("the capture lacks some IP fragments of the datagram: they were lost, or a capture filter on ports kept only the first")
	errFragmentsTooMany  = fmt.Errorf("the datagram still lacked some IP fragments when %d later fragmented datagrams had begun", maxAssemblies)
	errFragmentsDisagree = errors.New("the IP fragments of the datagram contradict each other")
	errFragmentTooFar    = errors.New("an IP fragment of the datagram ends beyond 65,535 bytes")
	errFragmentRagged    = errors.New("an IP fragment of the datagram is not the last, and its size is not a multiple of 8")
)

// reassembler joins fragments. Every fragmented packet goes to deliver: whole, or
// else as the start that there is of it, with the reason why.
type reassembler struct {
	deliver    func(ipPacket, error)
	assemblies map[assemblyKey]*assembly
	byAge      []*assembly // the oldest first; some may since have been replaced
}

type assemblyKey struct {
	src, dst netip.Addr
	protocol layers.IPProtocol
	id       uint32
}

// assembly is one fragmented packet. It is remembered once it has been delivered, so
// that a repeated fragment does not look like the remains of another packet.
type assembly struct {
	assemblyKey
	began, latest time.Time
	data          []byte // reaches as far as any fragment does
	blocks        []block
	arrived       int  // how many blocks have
	hasEnd        bool // the last fragment has shown that data is of the right size
	delivered     bool
	fault         error // of a malformed fragment
}

// block is the state of blockSize bytes of a packet.
type block struct {
	arrived  bool  // since the packet was last delivered
	captured uint8 // how many of the bytes are known
}

func newReassembler(deliver func(ipPacket, error)) *reassembler {
	return &reassembler{deliver: deliver, assemblies: map[assemblyKey]*assembly{}}
}

func (r *reassembler) add(f ipPacket) {
	if f.offset == 0 && !f.more { // it stands alone, whatever its id: RFC 6946
		r.deliver(f, nil)
		return
	}
	key := assemblyKey{f.src, f.dst, f.protocol, f.id}
	a := r.assemblies[key]
	if a != nil && a.isContradictedBy(f) { // most likely, the id has been used again
		r.forget(a, errFragmentsDisagree)
		a = nil
	}
	if a == nil {
		if len(r.byAge) == maxAssemblies {
			r.forgetOldest(errFragmentsTooMany)
		}
		a = &assembly{assemblyKey: key, began: f.time}
		r.assemblies[key], r.byAge = a, append(r.byAge, a)
	}
	if a.add(f); a.hasEnd && a.arrived == len(a.blocks) {
		r.deliver(a.packet(), nil)
		a.delivered, a.arrived = true, 0
		for i := range a.blocks {
			a.blocks[i].arrived = false
		}
	}
}

// expire gives up on the packets whose fragments are overdue.
func (r *reassembler) expire(now time.Time) {
	for len(r.byAge) > 0 && now.Sub(r.byAge[0].began) > fragmentPatience {
		r.forgetOldest(errFragmentsLost)
	}
}

// flush gives up on every unfinished packet.
func (r *reassembler) flush() {
	for len(r.byAge) > 0 {
		r.forgetOldest(errFragmentsLost)
	}
}

func (r *reassembler) forgetOldest(reason error) {
	if a := r.byAge[0]; r.assemblies[a.assemblyKey] == a {
		r.forget(a, reason)
	}
	r.byAge[0], r.byAge = nil, r.byAge[1:]
}

func (r *reassembler) forget(a *assembly, reason error) {
	delete(r.assemblies, a.assemblyKey)
	switch {
	case a.fault != nil:
		r.deliver(a.packet(), a.fault)
	case !a.delivered:
		r.deliver(a.packet(), reason)
	}
}

// isContradictedBy reports whether f disagrees about the packet's size or its bytes.
func (a *assembly) isContradictedBy(f ipPacket) bool {
	end := f.offset + f.size
	if a.hasEnd && end > len(a.data) || !f.more && end < len(a.data) {
		return true
	}
	for at := 0; at < len(f.payload) && f.offset+at < len(a.data); at += blockSize {
		n := min(len(f.payload)-at, int(a.blocks[(f.offset+at)/blockSize].captured))
		if !bytes.Equal(f.payload[at:][:n], a.data[f.offset+at:][:n]) {
			return true
		}
	}
	return false
}

func (a *assembly) add(f ipPacket) {
	a.latest = f.time
	if f.offset+f.size > math.MaxUint16 {
		a.fault = errFragmentTooFar
		return
	}
	if f.more && f.size%blockSize != 0 { // its whole blocks may still give the ports
		a.fault, f.size = errFragmentRagged, f.size-f.size%blockSize
		f.payload = f.payload[:min(len(f.payload), f.size)]
	}
	if end := f.offset + f.size; end > len(a.data) {
		a.data = append(a.data, make([]byte, end-len(a.data))...)
		a.blocks = append(a.blocks, make([]block, (end+blockSize-1)/blockSize-len(a.blocks))...)
	}
	a.hasEnd = a.hasEnd || !f.more
	copy(a.data[f.offset:], f.payload)
	for at := 0; at < f.size; at += blockSize {
		b := &a.blocks[(f.offset+at)/blockSize]
		if !b.arrived {
			a.arrived++
		}
		b.arrived, b.captured = true, uint8(max(int(b.captured), min(len(f.payload)-at, blockSize)))
	}
}

// packet returns a copy of the packet, as far as the first byte that the capture lacks.
func (a *assembly) packet() ipPacket {
	known := len(a.data)
	if i := slices.IndexFunc(a.blocks, func(b block) bool { return b.captured < blockSize }); i >= 0 {
		known = i*blockSize + int(a.blocks[i].captured)
	}
	return ipPacket{src: a.src, dst: a.dst, time: a.latest, protocol: a.protocol, payload: bytes.Clone(a.data[:known]), size: len(a.data)}
}
