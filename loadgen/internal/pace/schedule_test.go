package pace

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestScheduleOfARamp(t *testing.T) {
	// From 0 to 200 a second in 10 s: request n is due at √(n/10) seconds.
	s := NewSchedule(Plan{Stages: []Stage{{10 * time.Second, 200}}})
	if s.Total != 1000 || s.At(10) != time.Second || s.At(250) != 5*time.Second || s.DueBy(2*time.Second) != 41 {
		t.Errorf("total %d, at %v and %v, due %d", s.Total, s.At(10), s.At(250), s.DueBy(2*time.Second))
	}
}

func TestScheduleProperties(t *testing.T) {
	rates := rapid.SampledFrom([]float64{0, 0.3, 1, 7, 1000, 123_456.7, 5e7})
	lengths := rapid.SampledFrom([]time.Duration{0, time.Millisecond, 1500 * time.Millisecond, time.Hour})
	configs := rapid.Custom(func(t *rapid.T) Plan {
		c := Plan{Rate: rates.Draw(t, "rate"), Warmup: lengths.Draw(t, "warmup")}
		for range rapid.IntRange(1, 4).Draw(t, "stages") {
			c.Stages = append(c.Stages, Stage{lengths.Draw(t, "length"), rates.Draw(t, "to")})
		}
		return c
	})
	for seed := range 500 {
		c := configs.Example(seed)
		s := NewSchedule(c)
		var area float64
		var length time.Duration
		from := c.Rate
		for _, stage := range c.Stages {
			length += stage.Duration
			area, from = area+(from+stage.Rate)/2*stage.Duration.Seconds(), stage.Rate
		}
		if s.Total == 0 {
			continue // package loadgen refuses it
		}
		if math.Abs(float64(s.Total-s.Warmup)-area) > 1 || s.DueBy(length) != s.Total || s.DueBy(-1) != s.Warmup || s.DueBy(Never) != s.Total {
			t.Fatalf("%+v has %d requests, %d of them warm-up, for an area of %v", c, s.Total, s.Warmup, area)
		}
		for i := int64(0); i < s.Total; i += s.Total/50 + 1 {
			at := s.At(i)
			if at < -c.Warmup || at > length || i > 0 && at < s.At(i-1) || s.DueBy(at) <= i || s.DueBy(at-1) > i {
				t.Fatalf("%+v: request %d is due at %v, when %d are due", c, i, at, s.DueBy(at))
			}
		}
	}
}
