// Package bench measures how fast an engine runs.
package bench

import (
	"context"
	"math"
	"slices"
	"time"
)

// Limits say how long to measure. Measuring ends when both Duration and
// Iterations are reached, and never before one call.
type Limits struct {
	Warmup     time.Duration // Untimed calls come first. There is always one, as it plans memory.
	Duration   time.Duration
	Iterations int
}

// Timing is the outcome of measuring.
type Timing struct {
	Iterations int     `json:"iterations"`
	Seconds    float64 `json:"duration_s"`
	Throughput float64 `json:"throughput_qps"` // Calls a second, whatever the batch size.
	Latency    Latency `json:"latency_ms"`
}

// Latency describes the times of single calls, in milliseconds.
type Latency struct {
	Min    float64 `json:"min"`
	Mean   float64 `json:"mean"`
	Median float64 `json:"median"`
	P90    float64 `json:"p90"`
	P95    float64 `json:"p95"`
	P99    float64 `json:"p99"`
	Max    float64 `json:"max"`
}

// Measure times calls of run, one after another.
func Measure(ctx context.Context, limits Limits, run func() error) (Timing, error) {
	origin := time.Now()
	return measure(ctx, limits, run, func() time.Duration { return time.Since(origin) })
}

func measure(ctx context.Context, limits Limits, run func() error, clock func() time.Duration) (Timing, error) {
	if _, err := repeat(ctx, limits.Warmup, 1, run, clock); err != nil {
		return Timing{}, err
	}
	times, err := repeat(ctx, limits.Duration, limits.Iterations, run, clock)
	if err != nil {
		return Timing{}, err
	}
	return times.summarize(), nil
}

func repeat(ctx context.Context, duration time.Duration, calls int, run func() error, clock func() time.Duration) (*samples, error) {
	times := &samples{counts: map[time.Duration]int{}}
	// A coarse clock may not have moved yet, and a throughput needs a time.
	for start := clock(); times.n < calls || times.wall < duration || times.total == 0; {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		before := clock()
		if err := run(); err != nil {
			return nil, err
		}
		after := clock()
		times.add(after - before)
		times.wall = after - start
	}
	return times, nil
}

// samples counts equal times together, so that hours of microsecond calls fit in memory.
type samples struct {
	counts      map[time.Duration]int
	n           int
	total, wall time.Duration
}

func (s *samples) add(d time.Duration) {
	s.counts[d]++
	s.n++
	s.total += d
}

func (s *samples) summarize() Timing {
	times := make([]time.Duration, 0, len(s.counts))
	for d := range s.counts {
		times = append(times, d)
	}
	slices.Sort(times)
	nth := func(rank int) float64 {
		i := 0
		for ; rank >= s.counts[times[i]]; i++ {
			rank -= s.counts[times[i]]
		}
		return milliseconds(times[i])
	}
	// Interpolated between ranks, as NumPy's percentile is.
	quantile := func(q float64) float64 {
		rank := q * float64(s.n-1)
		low, high := nth(int(rank)), nth(int(math.Ceil(rank)))
		return low + (high-low)*(rank-math.Floor(rank))
	}
	return Timing{
		Iterations: s.n,
		Seconds:    s.wall.Seconds(),
		Throughput: float64(s.n) / s.wall.Seconds(),
		Latency: Latency{
			Min: quantile(0), Mean: milliseconds(s.total) / float64(s.n), Median: quantile(0.5),
			P90: quantile(0.9), P95: quantile(0.95), P99: quantile(0.99), Max: quantile(1),
		},
	}
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// Summarize returns the statistics of calls that were timed elsewhere. There must be at least one.
func Summarize(calls []time.Duration, wall time.Duration) Timing {
	times := &samples{counts: map[time.Duration]int{}, wall: wall}
	for _, d := range calls {
		times.add(d)
	}
	return times.summarize()
}
