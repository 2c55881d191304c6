package loadgen

import "time"

// Result is what one run measured, or several after [Merge].
type Result struct {
	// Config holds the settings, with defaults filled in. Its TLS, Addrs, Sources,
	// Payloads, Scenario, Debug and functions are nil.
	Config Config `json:"settings"`

	// TLS is whether the run used TLS.
	TLS bool `json:"tls"`

	// PayloadDigest identifies Config.Payloads or Config.Scenario. It is empty for
	// generated payloads.
	PayloadDigest string `json:"payload_digest,omitzero"`

	// Scenario is the name of the scenario's file, if the run had one.
	Scenario string `json:"scenario,omitzero"`

	// Runs describes each process that contributed.
	Runs []RunInfo `json:"runs"`

	// Start is when the measurement began.
	Start time.Time `json:"start"`

	// Elapsed lasts to the end of the measurement, or to the last good reply if
	// that came later. Time in which none of the Runs was measuring is left out.
	Elapsed time.Duration `json:"elapsed_ns"`

	// Succeeded and Failed add up to every request that was sent or fell due
	// during the measurement.
	Succeeded int64 `json:"succeeded"`
	Failed    int64 `json:"failed"`

	// PayloadBytes is the payload of the requests that succeeded, counted once.
	PayloadBytes int64 `json:"payload_bytes"`

	// Errors counts the failed requests and the other errors by cause.
	Errors map[Cause]int64 `json:"errors,omitempty"`

	// FirstErrors describes the first error of each cause that has details.
	FirstErrors map[Cause]string `json:"first_errors,omitempty"`

	// Latency has a sample for every request, unless the run expected no replies.
	// A request that was never answered counts as having taken at least the
	// timeout, so that losing requests cannot improve a percentile.
	Latency Histogram `json:"latency"`

	// Handshakes has the time from dial to open of every connection, including
	// those opened before the measurement.
	Handshakes Histogram `json:"handshakes"`

	// ByRequest divides the requests by their names in a scenario, and ByTarget
	// by their servers if there were several. Otherwise they are nil.
	ByRequest []Part `json:"by_request,omitempty"`
	ByTarget  []Part `json:"by_target,omitempty"`

	// ByStep has the steps of a scenario's flows, in order. Each is named after its
	// flow, as in "checkout/pay", and the step's own name has no slash. A flow that
	// fails in one step does not count in the later ones.
	ByStep []Part `json:"by_step,omitempty"`

	// Received has the pushes of a scenario, and Kinds the replies that it counts.
	Received []Push      `json:"received,omitempty"`
	Kinds    []ReplyKind `json:"kinds,omitempty"`

	// PairedByOrder is set if a reply was right for more than one of the requests that
	// it could answer. It went to the next in order, which could not be checked.
	PairedByOrder bool `json:"paired_by_order,omitzero"`

	// Datagrams is nil unless the run was over UDP.
	Datagrams *Datagrams `json:"datagrams,omitempty"`

	// Series has an entry for each second in which something was measured.
	Series []Second `json:"series"`

	// SeriesByName is the same for each name in ByRequest, ByStep and Received, no two
	// of which are equal. An entry has only Offset, Succeeded, Errors and Latency, and
	// pushes count as Succeeded. Seconds in which a name had nothing are left out.
	// Merge leaves it nil if one of the results is of a release that did not keep it.
	SeriesByName map[string][]Second `json:"series_by_name,omitempty"`

	// Trials lists the runs of a search, in order.
	Trials []Trial `json:"trials,omitempty"`

	// Interrupted is whether the context ended the run early.
	Interrupted bool `json:"interrupted,omitzero"`

	// Aborted is the error that ended the run midway, if one did.
	Aborted string `json:"aborted,omitzero"`

	// Unreachable is whether the run ended with the server out of reach.
	Unreachable bool `json:"unreachable,omitzero"`

	// Diagnosis is the likely reason why no request succeeded on a server that
	// took connections: CauseTLS, CauseCertificate or CauseProtocol. Over UDP
	// it is CauseLost if nothing at all came back. Otherwise it is empty.
	Diagnosis Cause `json:"diagnosis,omitzero"`

	// StoppedEarly says what could no longer be met, if Config.StopEarly ended
	// the run.
	StoppedEarly string `json:"stopped_early,omitzero"`

	// Baseline is for the caller to set. The reports then show that earlier
	// result beside this one. It is not saved, and changes no verdict.
	Baseline *Result `json:"-"`

	// growth is by how many seconds the latency grew in each second of a trial.
	growth float64
}

// Second is what ended during one second. The last of a run may be shorter.
type Second struct {
	// Offset is the number of seconds since Result.Start. It is negative in the
	// warm-up, which only Config.Progress sees.
	Offset int `json:"offset"`

	Succeeded  int64     `json:"succeeded"`
	Errors     int64     `json:"errors,omitzero"`
	Handshakes int64     `json:"handshakes,omitzero"`
	Latency    Histogram `json:"latency"`

	// Received is the pushes of every name.
	Received int64 `json:"received,omitzero"`

	// Connections is how many were open at the end of the second. It is zero over
	// UDP, with RunFunc, and in the files of releases that did not count them.
	Connections int64 `json:"connections,omitzero"`
}

// RunInfo describes one run of the generator, and the machine that it ran on.
type RunInfo struct {
	ID    string `json:"id"` // random; it lets Merge notice the same run twice
	Shard int    `json:"shard"`

	Start   time.Time     `json:"start"`
	Elapsed time.Duration `json:"elapsed_ns"`

	// Listened lasts from Start to the last push, which can come after Elapsed.
	Listened time.Duration `json:"listened_ns,omitzero"`

	Host      string `json:"host"`
	Platform  string `json:"platform"` // such as "linux/amd64"
	Go        string `json:"go"`
	Framewire string `json:"framewire"` // the module's version
	AES       string `json:"aes"`       // the AES-CBC kernel
	CPUs      int    `json:"cpus"`      // as many as the process could use
	Loops     int    `json:"loops"`

	// CPU is the processor time of the whole process during Elapsed.
	CPU time.Duration `json:"cpu_ns"`

	// Spin is the part of CPU that an open loop spent watching the clock, in
	// order to send on time.
	Spin time.Duration `json:"spin_ns,omitzero"`

	// WithServer is for the caller to set if the server ran in the same process,
	// so that reports do not put its CPU down to the generator.
	WithServer bool `json:"with_server,omitzero"`

	// Lag is how late the generator noticed due requests in an open loop. It is
	// a part of their latency that is not the server's doing.
	Lag Histogram `json:"lag"`
}

// Trial is one run of a search.
type Trial struct {
	Rate float64 `json:"rate"`

	// Throughput is the successes a second that the server kept up. Unlike a
	// Result's, it does not depend on how long the last reply took.
	Throughput float64       `json:"throughput"`
	P99        time.Duration `json:"p99_ns"`

	// Failure says why the rate was too high. It is empty if the trial passed.
	Failure string `json:"failure,omitzero"`

	P50 time.Duration `json:"p50_ns,omitzero"`

	// Doubt says what, other than the server, may have made the trial fail.
	Doubt string `json:"doubt,omitzero"`
}

// Throughput returns the requests that succeeded in a second.
func (r *Result) Throughput() float64 { return perSecond(r.Succeeded, r.Elapsed) }

func perSecond(n int64, during time.Duration) float64 {
	if during <= 0 {
		return 0
	}
	return float64(n) / during.Seconds()
}

// ErrorRate returns the errors of every cause as a share, from 0 to 1, of
// errors and successes together. In a run that only listens, the successes are the
// connections that were opened.
func (r *Result) ErrorRate() float64 {
	errs, successes := r.countErrors(anyCause), r.Succeeded
	if r.listensOnly() {
		successes = r.Handshakes.Count()
	}
	return float64(errs) / float64(max(errs+successes, 1))
}

// listensOnly reports whether r is of a scenario that has no requests.
func (r *Result) listensOnly() bool {
	return r.Scenario != "" && len(r.ByRequest) == 0 && r.Succeeded+r.Failed == 0
}

func anyCause(Cause) bool { return true }

func (r *Result) countErrors(match func(Cause) bool) (total int64) {
	for cause, n := range r.Errors {
		if match(cause) {
			total += n
		}
	}
	return total
}

func (r *Result) handshakeRate() float64 {
	var measured int64
	for _, s := range r.Series {
		measured += s.Handshakes
	}
	return perSecond(measured, r.Elapsed)
}

// totalLag returns the lag of all the generators together.
func totalLag(runs []RunInfo) (lag Histogram) {
	for i := range runs {
		lag.add(runs[i].Lag)
	}
	return lag
}
