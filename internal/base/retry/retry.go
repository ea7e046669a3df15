// Package retry spaces out attempts, with jitter so that clients who failed together
// do not come back together.
package retry

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"
)

// A Backoff doubles its delay from First to Max. The zero value goes from 20 ms to 1 s.
type Backoff struct {
	First, Max time.Duration
	delay      time.Duration
}

// Next returns the next delay, shortened at random by up to half.
func (b *Backoff) Next() time.Duration {
	b.delay = min(max(2*b.delay, cmp.Or(b.First, 20*time.Millisecond)), cmp.Or(b.Max, time.Second))
	return Jitter(b.delay)
}

// Wait waits for the next delay, or returns ctx's error.
func (b *Backoff) Wait(ctx context.Context) error { return Pause(ctx, b.Next()) }

// Jitter returns a random duration from half of d to d.
func Jitter(d time.Duration) time.Duration { return d - rand.N(max(d, 0)/2+1) } //nolint:gosec // Jitter is no secret.

// Pause waits for d, or returns ctx's error.
func Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return ctx.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Deadline adds a deadline to a context that has none, so that retries end.
func Deadline(ctx context.Context, fallback time.Duration) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, fallback)
}
