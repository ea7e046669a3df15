package ops

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
)

// silence is how long a consumer may say nothing before it is doubted. One that has
// lost its server would otherwise stall for ten seconds.
const silence = time.Second

// Follow yields the records after a sequence, and then new ones as they are stored,
// through any outage. It ends with an error when ctx is done, the connection is closed,
// or the stream no longer has what was read from it ([ErrShortened]). A record that
// the stream has lost further on is skipped, so check that the sequences run on.
func (s *Stream) Follow(ctx context.Context, after uint64) iter.Seq2[events.Record, error] {
	return func(yield func(events.Record, error) bool) {
		f := follower{Stream: s, last: events.Record{Seq: after}, yield: yield}
		for backoff := (retry.Backoff{}); ; {
			before := f.last.Seq
			err := f.consume(ctx)
			if errors.Is(err, errStopped) {
				return
			}
			if f.last.Seq > before {
				backoff = retry.Backoff{}
			}
			if !errors.Is(err, ErrShortened) && !errors.Is(err, nats.ErrConnectionClosed) {
				err = backoff.Wait(ctx)
			}
			if err != nil {
				yield(events.Record{}, err)
				return
			}
		}
	}
}

var errStopped = errors.New("the reader stopped")

type follower struct {
	*Stream
	last  events.Record
	yield func(events.Record, error) bool
}

// consume delivers what one consumer gives, until there is reason to doubt it.
func (f *follower) consume(ctx context.Context) error {
	if err := f.checkLast(ctx); err != nil {
		return err
	}
	messages, stop, err := f.subscribe(ctx)
	if err != nil {
		return err
	}
	defer stop()
	for {
		m, err := messages.Next(jetstream.NextMaxWait(silence))
		if err == nil {
			if meta, err := m.Metadata(); err == nil && meta.Sequence.Stream == f.last.Seq+1 {
				if !f.deliver(events.Record{Seq: meta.Sequence.Stream, Time: meta.Timestamp, Subject: m.Subject(), Data: m.Data()}) {
					return errStopped
				}
				continue
			}
		}
		silent := errors.Is(err, nats.ErrTimeout)
		if err := f.askLeader(ctx); !silent || !errors.Is(err, ErrNoRecord) {
			return err
		}
	}
}

// askLeader delivers the next record without a consumer, so that no record, however
// odd its headers, can hold up those after it.
func (f *follower) askLeader(ctx context.Context) error {
	if err := f.checkLast(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, silence)
	defer cancel()
	r, err := f.Find(ctx, f.last.Seq+1, ">")
	if err == nil && !f.deliver(r) {
		return errStopped
	}
	return err
}

func (f *follower) deliver(r events.Record) bool {
	f.last = r
	return f.yield(r, nil)
}

// checkLast notices a stream that lost its tail, even if it has since given the same
// sequences to other records.
func (f *follower) checkLast(ctx context.Context) error {
	if f.last.Seq == 0 {
		return ctx.Err()
	}
	quick, cancel := context.WithTimeout(ctx, silence)
	defer cancel()
	r, err := f.Get(quick, f.last.Seq)
	switch {
	case errors.Is(err, ErrNoRecord), errors.Is(err, jetstream.ErrStreamNotFound):
		return f.Reach(ctx, f.last.Seq)
	case err == nil && !f.last.Time.IsZero() && !r.Time.Equal(f.last.Time):
		return fmt.Errorf("%w: stream %s has given sequence %d to another record", ErrShortened, f.name, r.Seq)
	}
	return err
}

func (f *follower) subscribe(ctx context.Context) (messages jetstream.MessagesContext, stop func(), err error) {
	consumer, remove, err := f.newConsumer(ctx, f.last.Seq)
	if err != nil {
		return nil, nil, err
	}
	messages, err = consumer.Messages(jetstream.PullMaxMessagesWithBytesLimit(pageRecords, pageBytes*4), jetstream.PullHeartbeat(silence))
	if err != nil {
		return nil, nil, err
	}
	detach := context.AfterFunc(ctx, messages.Stop)
	return messages, func() {
		detach()
		messages.Stop()
		remove()
	}, nil
}

// newConsumer makes a short-lived consumer of the records after a sequence.
func (s *Stream) newConsumer(ctx context.Context, after uint64) (consumer jetstream.Consumer, remove func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*silence)
	defer cancel()
	consumer, err = s.js.CreateConsumer(ctx, s.name, jetstream.ConsumerConfig{
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       after + 1,
		AckPolicy:         jetstream.AckNonePolicy,
		InactiveThreshold: 10 * silence,
		MemoryStorage:     true,
		Replicas:          1,
	})
	return consumer, func() {
		// Not waited for: the server drops an idle consumer by itself.
		_ = s.js.Conn().PublishRequest(s.api("CONSUMER.DELETE")+"."+consumer.CachedInfo().Name, s.js.Conn().NewInbox(), nil)
	}, err
}
