package loadgen

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestThresholdsOnStepsAndPushes(t *testing.T) {
	for text, want := range map[string]string{
		"news:p99<50ms": "pass 30ms", "news:mean<20ms": "FAIL 30ms", "tick:p99<1s": "FAIL no samples",
		"news:throughput>200": "pass 250/s", "news:throughput>400": "FAIL 250/s",
		"news:errors<10%": "pass 9.09%", "news:errors<9%": "FAIL 9.09%", "tick:errors<1%": "FAIL nothing: the scenario does not say",
		"news:count>=1k": "pass 1,000", "news:count>1k": "FAIL 1,000", "count>=140": "pass 140", "post:count>100": "FAIL 100",
		"checkout/pay:p50<5ms": "FAIL 8", "checkout.create:p99<5ms": "pass 2ms", "pay:errors<25%": "pass 20%", "pay:throughput>20": "FAIL 20/s",
		"rare:errors<1%": "FAIL nothing: it never ran", "first:errors<1%": "FAIL nothing: it never ran", "alarm:count>=0": "FAIL nothing: it never came",
		"other:p99<1s": "FAIL nothing: no one request",
	} {
		r := shopResult()
		withIdle(r)
		failPay(r)
		withUnused(r)
		if v := thresholds(t, text)[0].judge(r); !strings.HasPrefix(fmt.Sprint(v.Outcome, " ", v.Measured), want) {
			t.Errorf("%s gives %+v, want %s", text, v, want)
		}
	}
}

func TestVerdictsOfConversations(t *testing.T) {
	shard := func(r *Result) { withIdle(asShard(r, 0, 0)) }
	for name, c := range map[string]struct {
		of         func() *Result
		change     func(*Result)
		thresholds string
		want       string // empty if it passes
		is         error
	}{
		"all arrived":          {shopResult, func(*Result) {}, "", "", nil},
		"missing":              {shopResult, withIdle, "", "news came 1,000 of 1,100 times (a threshold such as 'news:errors<1%'", nil},
		"missing, not excused": {shopResult, withIdle, "errors<50% post:errors<50% news:p99<1s", "missing deliveries", nil},
		"missing, allowed":     {shopResult, withIdle, "news:errors<10%", "", nil},
		"too many missing":     {shopResult, withIdle, "news:errors<1%", "measured 9.09%", ErrThreshold},
		"one shard":            {shopResult, shard, "news:errors<=0 news:count>1M count>1M news:throughput>1M", "", nil},
		"stopped early":        {shopResult, func(r *Result) { withIdle(r); r.StoppedEarly = "x" }, "", "stopped early", ErrThreshold},
		"step excused":         {shopResult, failPay, "pay:errors<50%", "", nil},
		"other step excused":   {shopResult, failPay, "create:errors<50% news:errors<1%", "10 rejected", nil},
		"excused twice":        {shopResult, func(r *Result) { failPay(r); r.Errors[CauseClosed] = 1 }, "pay:errors<50% checkout:errors<50%", "1 closed", nil},
		"aborted":              {shopResult, func(r *Result) { r.Aborted, r.Errors[CauseMismatch] = "no more rows", 1 }, "p99<1ns", "aborted: no more rows", nil},
		"reordered":            {shopResult, func(r *Result) { r.Errors[CauseReordered] = 1 }, "", "needs `id` in a scenario", ErrWrongReply},
		"listening":            {listener, func(*Result) {}, "news:p99<5ms", "", nil},
		"a listener closed":    {listener, func(r *Result) { r.Errors[CauseClosed] = 1 }, "errors<10%", "", nil},
		"listener's latency":   {listener, func(*Result) {}, "p99<5ms", "the name of a push", ErrThreshold},
	} {
		r := c.of()
		c.change(r)
		r.Config.Thresholds = thresholds(t, strings.Fields(c.thresholds)...)
		err := r.Err()
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
		for _, kind := range []error{ErrThreshold, ErrWrongReply} {
			if errors.Is(err, kind) != errors.Is(c.is, kind) {
				t.Errorf("%s: got %v, want it to match %v", name, err, c.is)
			}
		}
	}
}

// Of 1,000 requests, 150 have ended, and the pushes of some are still on their way.
func TestStopsEarlyOnNamesOnlyWhenCertain(t *testing.T) {
	for text, hopeless := range map[string]bool{
		"news:errors<=0": false, "news:count>1M": false, "news:throughput>1M": false, "news:p50<1ms": false, "news:mean<1ms": false, "news:max<1ms": true,
		"rare:errors<1%": false, "rare:p99<1ms": false, "alarm:count>1": false,
		"pay:p99<5ms": true, "pay:p50<5ms": false, "pay:errors<0.5%": true, "pay:errors<2%": false,
		"count>=990": false, "count>991": true,
	} {
		r := shopResult()
		withIdle(r)
		failPay(r)
		withUnused(r)
		r.Config.Thresholds = thresholds(t, "pay:errors<50%", text)
		if why := r.hopeless(1000); (why != "") != hopeless {
			t.Errorf("%s gives %q", text, why)
		}
	}
	for name, change := range map[string]func(*Result){
		"the steps are not there":           func(r *Result) { r.ByStep = nil },
		"the step's count lags behind":      func(r *Result) { r.ByStep[1].Failed-- },
		"the other shard may make up count": func(r *Result) { r.Config.Shards, r.Config.Thresholds = 2, thresholds(t, "errors<50%", "count>1M") },
	} {
		r := shopResult()
		failPay(r)
		r.Config.Thresholds = thresholds(t, "pay:errors<50%")
		change(r)
		if why := r.hopeless(1000); why != "" {
			t.Errorf("when %s, it stops with %q", name, why)
		}
	}
}

func TestTrialFailsOnMissingDeliveriesButNotOnACount(t *testing.T) {
	r := shopResult()
	r.Config.Rate, r.Config.Search, r.Config.Thresholds = 70, true, thresholds(t, "news:p99<1s", "news:count>1M")
	if trial := r.asTrial(nil); trial.Failure != "" {
		t.Errorf("a count failed the trial: %s", trial.Failure)
	}
	withIdle(r)
	if trial := r.asTrial(nil); !strings.HasPrefix(trial.Failure, "missing deliveries: news came 1,000 of 1,100") {
		t.Errorf("the trial ends with %q", trial.Failure)
	}
}

func TestNotesOnConversations(t *testing.T) {
	for want, change := range map[string]func(*Result){
		"":                                   func(*Result) {},
		"with requests by order":             func(r *Result) { r.PairedByOrder = true },
		"than expected (1,008 against 1,000": func(r *Result) { putPushes(r, "news", 4, 8, time.Millisecond) },
		"in the future (3 of 1,000)":         func(r *Result) { r.Received[0].Early = 3 },
		"alarm never came":                   withUnused,
		"(broken). The figures cover":        func(r *Result) { r.Aborted = "broken" },
	} {
		r := shopResult()
		change(r)
		if notes := r.notes(); len(notes) != min(len(want), 1) || !strings.Contains(strings.Join(notes, ""), want) {
			t.Errorf("notes %q, want %q", notes, want)
		}
	}
}
