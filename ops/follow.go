package ops

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
)

// Without a consumer, a follower polls, and now and then asks for one again.
const (
	pollInterval  = 20 * time.Millisecond
	consumerRetry = 3 * time.Second
)

// Follow yields the records after a sequence, and then new ones as they are stored,
// through any outage. It ends with an error when ctx is done, the connection is closed,
// or the stream no longer has what was read from it ([ErrShortened]). A record that
// the stream has lost further on is skipped, so check that the sequences run on.
func (s *Stream) Follow(ctx context.Context, after uint64) iter.Seq2[events.Record, error] {
	return s.FollowWith(ctx, after, Reports{Reading: func(error) {}, Consumer: func(error) {}})
}

// Reports are called with the errors that a follower retries, and get nil after a success.
type Reports struct {
	// Reading is told why the stream cannot be read.
	Reading func(error)
	// Consumer is told why the follower has no consumer, and so must poll.
	Consumer func(error)
}

// FollowWith is [Stream.Follow] for a caller that wants the errors that are retried.
func (s *Stream) FollowWith(ctx context.Context, after uint64, reports Reports) iter.Seq2[events.Record, error] {
	return func(yield func(events.Record, error) bool) {
		f := follower{stream: s, last: events.Record{Seq: after}, yield: yield, reports: reports}
		for backoff := (retry.Backoff{}); ; {
			switch err := f.follow(ctx); {
			case errors.Is(err, errStopped):
				return
			case ctx.Err() != nil:
				yield(events.Record{}, ctx.Err())
				return
			case errors.Is(err, ErrShortened), errors.Is(err, nats.ErrConnectionClosed):
				yield(events.Record{}, err)
				return
			case err != nil:
				f.failing = true
				reports.Reading(err)
				_ = backoff.Wait(ctx)
			default:
				backoff = retry.Backoff{}
			}
		}
	}
}

var errStopped = errors.New("the reader stopped")

type follower struct {
	stream  *Stream
	last    events.Record
	yield   func(events.Record, error) bool
	reports Reports
	failing bool
}

// follow delivers records for as long as one consumer lasts, or for one period of polling.
func (f *follower) follow(ctx context.Context) error {
	c, err := f.stream.newConsumer(ctx, f.last.Seq)
	if err == nil {
		defer c.remove()
		f.reports.Consumer(nil)
		return f.consume(ctx, c)
	}
	for until := time.Now().Add(consumerRetry); time.Now().Before(until); {
		if _, err := f.poll(ctx); err != nil {
			return err
		}
		f.reports.Consumer(err)
		if err := retry.Pause(ctx, pollInterval); err != nil {
			return err
		}
	}
	return nil
}

// consume returns nil when the consumer is gone, or has missed a record that was then read without it.
func (f *follower) consume(ctx context.Context, c *consumer) error {
	if _, err := f.end(ctx); err != nil {
		return err
	}
	for {
		began := time.Now()
		for r := range c.records(ctx, math.MaxUint64) {
			if !f.deliver(r) {
				return errStopped
			}
		}
		if missed, err := f.poll(ctx); missed || err != nil {
			return err
		}
		if time.Since(began) < pullExpiry/2 { // the request was refused, so the consumer is gone
			return retry.Pause(ctx, pollInterval)
		}
	}
}

// poll delivers what the stream's leader says is waiting.
func (f *follower) poll(ctx context.Context) (waiting bool, err error) {
	end, err := f.end(ctx)
	if err != nil {
		return false, err
	}
	if end == f.last.Seq {
		f.succeed()
		return false, nil
	}
	for r, err := range f.stream.Read(ctx, f.last.Seq, end) {
		if err != nil {
			return true, err
		}
		if !f.deliver(r) {
			return true, errStopped
		}
	}
	if f.last.Seq < end {
		return true, fmt.Errorf("stream %s ends at sequence %d, but has no record after %d", f.stream.name, end, f.last.Seq)
	}
	return true, nil
}

func (f *follower) deliver(r events.Record) bool {
	f.last = r
	f.succeed()
	return f.yield(r, nil)
}

func (f *follower) succeed() {
	if f.failing {
		f.failing = false
		f.reports.Reading(nil)
	}
}

// end returns the stream's last sequence. It notices a stream that lost its tail, even
// if that has since given the same sequences to other records.
func (f *follower) end(ctx context.Context) (uint64, error) {
	info, err := f.stream.info(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) && f.last.Seq > 0 || err == nil && info.State.LastSeq < f.last.Seq {
		if err := f.stream.Reach(ctx, f.last.Seq); err != nil {
			return 0, err
		}
		return f.end(ctx)
	} else if err != nil {
		return 0, err
	}
	if !f.last.Time.IsZero() && !info.State.LastTime.Equal(f.last.Time) {
		switch r, err := f.stream.Get(ctx, f.last.Seq); {
		case err == nil && !r.Time.Equal(f.last.Time):
			return 0, fmt.Errorf("%w: stream %s has given sequence %d to another record", ErrShortened, f.stream.name, r.Seq)
		case err != nil && !errors.Is(err, ErrNoRecord):
			return 0, err
		}
	}
	return info.State.LastSeq, nil
}
