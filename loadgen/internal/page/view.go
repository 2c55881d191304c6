// Package page presents the result of a load test, as text and as an HTML page.
// Both are written from one [Report], which holds strings and numbers alone. The
// package measures nothing and judges nothing.
package page

import "time"

// MaxColumns is the most [Column] values that a chart has room for.
const MaxColumns = 300

// Report is everything that the text and the page show. Its strings must be safe
// to print on a terminal. They are escaped for HTML here.
type Report struct {
	Title, Subtitle, Start string

	Failure  string // empty if the run passed
	Notes    []string
	Verdicts []Verdict

	ListensOnly bool // the run had no requests, so nothing is said of them

	Elapsed           time.Duration
	Succeeded, Failed int64
	SuccessWord       string // what is known of a request that succeeded, such as "answered"
	Throughput        float64
	PayloadRate       float64 // bytes a second
	Latency, Lag      Times
	Requests, Targets []Part

	Pushes      []Push
	PushLatency Times // of all of them together
	Listened    time.Duration

	MostConnections int64 // open at once; zero if they were not counted
	Handshakes      Times
	HandshakeRate   float64
	Churns          bool // handshakes are a part of the load

	Errors    int64
	ErrorRate float64
	Causes    []Tally
	Datagrams []Tally

	Columns []Column

	Search      string // its answer, in words
	HighestRate float64
	Trials      []Trial

	Settings   []Setting
	Generators []Generator

	// Baseline, if not nil, is an earlier run to show beside this one. Only its title,
	// its start and its figures are used.
	Baseline *Report
}

// Times sums up a histogram. The zero value has no samples.
type Times struct {
	Count                          int64
	P50, P90, P99, P999, Max, Mean time.Duration

	// Percentile gives any other, for a curve. It may be nil if Count is zero.
	Percentile func(float64) time.Duration
}

// Part is the requests that have one name, or that went to one server, or one step
// of a flow.
type Part struct {
	Name              string
	Succeeded, Failed int64
	Throughput        float64
	Latency           Times
	Steps             []Part // their names leave out the flow's
	Kinds             []Tally
	Columns           []Column // none, or one for each of Report.Columns
}

// Push is the messages of one name that the server sent unasked.
type Push struct {
	Name              string
	Count             int64
	Throughput        float64
	Known             bool // whether Expected and Missing are
	Expected, Missing int64
	Latency           Times
	Columns           []Column // as in Part, with the pushes as Succeeded
}

// Tally is a count of one kind of error, of reply, or of fate of a datagram.
type Tally struct {
	Name    string
	Count   int64
	Meaning string
	First   string // the details of the first, if they are known
}

// Column is what ended during one or more seconds.
type Column struct {
	From, To                      float64 // in seconds, without the gaps between runs
	Succeeded, Errors, Handshakes int64
	Received                      int64
	Connections                   int64 // open at its end
	Offered                       int64 // the requests that fell due, if that is known
	Latency                       Times
}

// Outcome is how a threshold or a trial turned out.
type Outcome string

// The outcomes, as they are printed.
const (
	Pass Outcome = "pass"
	Fail Outcome = "FAIL"
	Skip Outcome = "skip"
)

// Verdict is a threshold and its outcome.
type Verdict struct {
	Outcome             Outcome
	Threshold, Measured string
	Limit               *Limit // nil unless the threshold is on a percentile
}

// Limit is a point that a curve of percentiles must pass below.
type Limit struct {
	Handshakes bool   // it is on those, and not on latency
	Subject    string // the full name that it is confined to, if any
	Percentile float64
	Time       time.Duration
}

// Trial is one run of a search.
type Trial struct {
	Label            string // the rate, with all its digits
	Rate, Throughput float64
	P50, P99         time.Duration // P50 is zero if it was not kept
	Failure          string        // empty if it passed
}

// Setting is one of the things that define a test.
type Setting struct{ Name, Value string }

// Generator is one process that made load.
type Generator struct {
	Name, Start, Version, Machine, Effort string
	Lag                                   Times
}
