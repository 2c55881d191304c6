package loadgen

// This file decides whether a run passed.

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/page"
)

// Err returns nil if the run passed. It fails if it was aborted, replies were wrong
// ([ErrWrongReply]), the server was out of reach, the run was interrupted, it had
// requests and none succeeded, a threshold failed ([ErrThreshold]), or there were
// errors or missing pushes and no threshold on errors allows for them. The first
// of these that holds is returned, with the Diagnosis if there is one. If a run
// fails after the generator ran out of descriptors or ports, that is given as the
// reason.
func (r *Result) Err() error { return r.judge(r.Config.Thresholds) }

func (r *Result) judge(thresholds []Threshold) error {
	switch {
	case r.Aborted != "":
		return errors.New("the run was aborted: " + textfile.Printable(r.Aborted))
	case r.countErrors(Cause.wrongReply) > 0:
		return wrongReplyError(r)
	}
	err := judgeFigures(r, thresholds)
	for _, cause := range []Cause{CauseOpenFiles, CausePorts} {
		if err != nil && !r.Interrupted && r.Errors[cause] > 0 {
			return errors.New(r.hint(cause))
		}
	}
	return err
}

func wrongReplyError(r *Result) error {
	err := fmt.Errorf("%w: %s", ErrWrongReply, listErrors(r.Errors, Cause.wrongReply))
	switch {
	case r.Diagnosis != "":
		err = fmt.Errorf("%w; %s", err, r.hint(r.Diagnosis))
	case r.countErrors(Cause.surplus) > 0:
		err = fmt.Errorf("%w; %s", err, r.hint(CauseUnexpected))
	}
	if r.Errors[CauseReordered] > 0 && r.Datagrams == nil {
		err = fmt.Errorf("%w; a server that may answer out of order needs `id` in a scenario (--scenario)", err)
	}
	return err
}

func judgeFigures(r *Result, thresholds []Threshold) error {
	switch {
	case r.Diagnosis != "" && r.listensOnly():
		return errors.New(r.hint(r.Diagnosis))
	case r.Diagnosis != "":
		return errors.New("no request succeeded: " + r.hint(r.Diagnosis))
	case r.Unreachable:
		return errors.New("the server was out of reach at the end of the run")
	case r.Interrupted:
		return errors.New("the run was interrupted")
	case r.Succeeded == 0 && !r.listensOnly():
		return errors.New("no request succeeded" + unlessZero(len(r.Errors), ": "+listErrors(r.Errors, anyCause)))
	}
	var failed []string
	for _, t := range thresholds {
		if v := t.judge(r); v.Outcome == page.Fail {
			failed = append(failed, fmt.Sprintf("%s (measured %s)", v.Threshold, v.Measured))
		}
	}
	excused := excusedNames(r, thresholds)
	switch missing := missingDeliveries(r, excused); {
	case len(failed) > 0:
		return fmt.Errorf("%w: %s", ErrThreshold, strings.Join(failed, ", "))
	case hasUnexcusedErrors(r, excused):
		return fmt.Errorf("errors: %s (a threshold such as errors<1%% allows some)", listErrors(r.Errors, anyCause))
	case r.StoppedEarly != "":
		return fmt.Errorf("%w: the run was stopped early (%s)", ErrThreshold, textfile.Printable(r.StoppedEarly))
	case missing != nil:
		return missing
	case len(r.Trials) > 0 && r.highestRate() == 0:
		return fmt.Errorf("%w: no rate passed", ErrThreshold)
	}
	return nil
}

// hasUnexcusedErrors reports whether there are errors that no threshold is about.
// A threshold on the errors of a request or a step is only about its own failures.
func hasUnexcusedErrors(r *Result, excused map[string]bool) bool {
	errs := r.countErrors(anyCause)
	for _, p := range r.ByRequest {
		var ofSteps int64
		for _, step := range stepsOf(r.ByStep, p.Name) {
			if excused[step.Name] {
				ofSteps += step.Failed
			}
		}
		if excused[p.Name] {
			errs -= p.Failed
		} else {
			errs -= min(ofSteps, p.Failed)
		}
	}
	return errs > 0 && !excused[""]
}

// missingDeliveries returns an error if pushes are missing that no threshold is about.
func missingDeliveries(r *Result, excused map[string]bool) error {
	var (
		counts []string
		first  string
	)
	for _, p := range r.Received {
		if expected, known := r.expectedOf(p); known && p.Count < expected && !excused[p.Name] {
			name := textfile.Printable(p.Name)
			counts = append(counts, fmt.Sprintf("%s came %s of %s times", name, units.Int(p.Count), units.Int(expected)))
			first = cmp.Or(first, name)
		}
	}
	if counts == nil {
		return nil
	}
	return fmt.Errorf("missing deliveries: %s (a threshold such as '%s:errors<1%%' allows some)", strings.Join(counts, ", "), first)
}

func listErrors(counts map[Cause]int64, match func(Cause) bool) string {
	var parts []string
	for _, cause := range byFrequency(counts) {
		if match(cause) {
			parts = append(parts, units.Int(counts[cause])+" "+textfile.Printable(string(cause)))
		}
	}
	return strings.Join(parts, ", ")
}
