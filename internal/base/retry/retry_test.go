package retry

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestDelaysDoubleUpToTheMost(t *testing.T) {
	var b Backoff
	for _, ms := range []time.Duration{20, 40, 80, 160, 320, 640, 1000, 1000} {
		if got, most := b.Next(), ms*time.Millisecond; got < most/2 || got > most {
			t.Errorf("%v is not within half of %v", got, most)
		}
	}
}

func TestJitterSpreadsAndTakesAnyDelay(t *testing.T) {
	seen := map[time.Duration]bool{}
	for range 100 {
		seen[Jitter(time.Hour)] = true
	}
	if len(seen) < 50 || Jitter(0) != 0 || Jitter(-time.Second) > 0 {
		t.Errorf("%d different delays", len(seen))
	}
}

func TestWaitingEndsWithTheContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		start := time.Now()
		if err := Pause(ctx, time.Second); err != nil || time.Since(start) != time.Second {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		b := Backoff{First: time.Hour, Max: time.Hour}
		if err := b.Wait(ctx); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Minute {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
	})
}
