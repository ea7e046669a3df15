package feed

import (
	"context"
	"errors"
	"io"
	"iter"
	"testing"
	"testing/synctest"
)

// counter yields 0 to n-1 and then its error, if it has one.
type counter struct {
	n, yielded int
	err        error
	ended      bool
}

func (c *counter) open(context.Context) iter.Seq2[int, error] {
	return func(yield func(int, error) bool) {
		defer func() { c.ended = true }()
		for ; c.yielded < c.n; c.yielded++ {
			if !yield(c.yielded, nil) {
				return
			}
		}
		if c.err != nil {
			yield(0, c.err)
		}
	}
}

func TestItemsComeInOrderBeforeTheEnd(t *testing.T) {
	broken := errors.New("broken")
	for cause, want := range map[error]error{nil: io.EOF, broken: broken} {
		f := Start(t.Context(), 3, (&counter{n: 10, err: cause}).open)
		for i := range 10 {
			if got, err := f.Next(); got != i || err != nil {
				t.Fatalf("item %d: %d, %v", i, got, err)
			}
		}
		if _, err := f.Next(); !errors.Is(err, want) || !errors.Is(f.Err(), want) {
			t.Errorf("ended with %v, want %v", err, want)
		}
	}
}

func TestReadsOnlySoFarAheadAndStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := &counter{n: 1 << 30}
		f := Start(t.Context(), 3, source.open)
		if synctest.Wait(); source.yielded != 3 {
			t.Errorf("queued %d items", source.yielded)
		}
		f.Stop()
		f.Stop()
		if !source.ended || !errors.Is(f.Err(), context.Canceled) {
			t.Errorf("ended %t: %v", source.ended, f.Err())
		}
	})
}
