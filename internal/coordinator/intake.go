package coordinator

import (
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

const (
	// intakeBuffer is how many events are read ahead of the fold.
	intakeBuffer = 16384
	// maxReadWait is how long a batch may wait in all for stored events to be read.
	maxReadWait = time.Second
)

// startIntake starts feeding the events after the ledger's last into r.entries, hashed and
// parsed.
func (r *replicatedState) startIntake(ctx context.Context) {
	if r.entries != nil {
		return
	}
	from, lastEventTime := r.ledger.Membership(), r.lastEvent
	r.entries = feed.Start(ctx, intakeBuffer, func(ctx context.Context) iter.Seq2[ledger.Entry, error] {
		return ledger.Entries(r.config.Namespace, from, r.eventsAfter(ctx, from.Seq, lastEventTime))
	})
}

func (r *replicatedState) stopIntake() {
	if r.entries != nil {
		r.entries.Stop()
		r.entries = nil
		r.health.Forget(health.Read, health.Consumer)
	}
}

// nextEntry returns an event that has been read. It waits for one only if that is known to be
// stored: a batch that ended whenever the fold overtook the reading would waste signatures.
func nextEntry(ctx context.Context, entries <-chan ledger.Entry, isStored bool) (e ledger.Entry, ok bool) {
	if len(entries) > 0 {
		return <-entries, true
	}
	if isStored {
		select {
		case e, ok = <-entries:
		case <-ctx.Done():
		}
	}
	return e, ok
}

// eventsAfter reads the event at seq once more, since a stream that lost its tail may have
// given that sequence to another event.
func (r *replicatedState) eventsAfter(ctx context.Context, seq uint64, lastEventTime int64) ledger.Records {
	stream := r.log.Membership
	reports := ops.Reports{Reading: r.health.Reporter(health.Read), Consumer: r.health.Reporter(health.Consumer)}
	return func(yield func(events.Record, error) bool) {
		if seq > 0 {
			if err := stream.Reach(ctx, seq); err != nil {
				yield(events.Record{}, err)
				return
			}
		}
		checked := seq == 0
		for record, err := range stream.FollowWith(ctx, max(seq, 1)-1, reports) {
			if !checked && err == nil {
				if checked = true; record.Seq == seq && record.Time.UnixNano() == lastEventTime {
					continue
				}
				err = fmt.Errorf("%w: stream %s no longer has the event that was committed at sequence %d", ops.ErrShortened, stream.Name(), seq)
			}
			if !yield(record, err) || err != nil {
				return
			}
		}
	}
}
