package loadgen

import "time"

// flight is a request that has been sent.
type flight struct {
	start time.Duration // from when its latency counts
	sent  time.Duration // from when its timeout counts
	size  int32         // of its payload
	kind  int32         // its index among a scenario's requests
}

// flights is a queue of the requests in flight, indexed by Seq. It grows to the
// depth that is really reached.
type flights struct {
	ring       []flight // its length is zero or a power of two
	head, tail uint64
}

func (f *flights) len() int       { return int(f.tail - f.head) }
func (f *flights) empty() bool    { return f.tail == f.head }
func (f *flights) oldest() flight { return f.ring[f.head&uint64(len(f.ring)-1)] }

func (f *flights) push(fl flight) {
	if f.len() == len(f.ring) {
		f.grow()
	}
	f.ring[f.tail&uint64(len(f.ring)-1)] = fl
	f.tail++
}

func (f *flights) grow() {
	old := f.ring
	f.ring = make([]flight, max(2*len(old), 1))
	for seq := f.head; seq < f.tail; seq++ {
		f.ring[seq&uint64(len(f.ring)-1)] = old[seq&uint64(len(old)-1)]
	}
}
