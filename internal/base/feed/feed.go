// Package feed runs an iterator ahead of its reader, so that reading a stream
// overlaps with working on what was read.
package feed

import (
	"context"
	"io"
	"iter"
)

// A Feed is a bounded queue that a goroutine fills.
type Feed[T any] struct {
	// C gives the items, and is closed after the last one.
	C <-chan T

	err    error
	cancel context.CancelFunc
}

// Start reads the iterator into a buffer of size ahead, until it ends or fails, ctx is done,
// or the Feed is stopped.
func Start[T any](ctx context.Context, ahead int, open func(context.Context) iter.Seq2[T, error]) *Feed[T] {
	ctx, cancel := context.WithCancel(ctx) //nolint:gosec // Stop calls cancel.
	items := make(chan T, ahead)
	f := &Feed[T]{C: items, cancel: cancel}
	go func() {
		defer close(items)
		f.err = fill(ctx, items, open(ctx))
	}()
	return f
}

func fill[T any](ctx context.Context, items chan<- T, source iter.Seq2[T, error]) error {
	for item, err := range source {
		if err != nil {
			return err
		}
		select {
		case items <- item: // the common case, without the cost of a two-way select
			continue
		default:
		}
		select {
		case items <- item:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return io.EOF
}

// Next waits for the next item. After the last one it returns what Err does.
func (f *Feed[T]) Next() (T, error) {
	item, ok := <-f.C
	if !ok {
		return item, f.err
	}
	return item, nil
}

// Err returns why C was closed: io.EOF if the iterator simply ended.
func (f *Feed[T]) Err() error { return f.err }

// Stop ends the Feed and waits for its goroutine.
func (f *Feed[T]) Stop() {
	f.cancel()
	for _, open := <-f.C; open; {
		_, open = <-f.C
	}
}
