package recovery

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/rekey"
)

// rekey installs a new master, and under it commits the waiting events and the changes.
func (r *Recovery) rekey(ctx context.Context, changes []Change) (id rekey.MasterID, err error) {
	// This may take many commits, and until the last one a key may be known to someone who is
	// about to leave. Members must not receive such a key, so turn off the republishing
	// that a stream made by the first release has.
	if _, err := r.reconfigure(ctx, r.log.Rekey, func(c *jetstream.StreamConfig) { c.RePublish = nil }); err != nil {
		return id, err
	}
	if id, err = r.keyring.AddMaster(); err != nil {
		return id, err
	}
	if err := r.replaceRetiredKey(ctx); err != nil {
		return id, err
	}
	installation, err := r.ledger.DraftInstallation(id, true, time.Now())
	if err != nil {
		return id, err
	}
	if err := r.write(ctx, installation); err != nil {
		return id, err
	}
	if err := r.replaceRetiredKey(ctx); err != nil { // for a log that was empty
		return id, err
	}
	if err := r.publish(ctx, changes); err != nil {
		return id, err
	}
	return id, r.commitWaiting(ctx)
}

func (r *Recovery) publish(ctx context.Context, changes []Change) (err error) {
	records := make([]events.Record, len(changes))
	for i, change := range changes {
		if records[i], err = change.record(r.site.Namespace); err != nil {
			return err
		}
	}
	_, err = r.log.Membership.AppendAll(ctx, records)
	return err
}

func (r *Recovery) commitWaiting(ctx context.Context) error {
	masters, err := r.keyring.Masters()
	if err != nil {
		return err
	}
	end, err := r.log.Membership.Last(ctx)
	if err != nil {
		return err
	}
	limits, err := coordinator.BatchLimits(ctx, r.log, coordinator.DefaultMaxBatch)
	if err != nil {
		return err
	}
	from := r.Head.Membership
	for e, err := range ledger.Entries(r.site.Namespace, from, r.log.Membership.Read(ctx, from.Seq, end)) {
		if err != nil {
			return err
		}
		if r.ledger.Apply(&e); e.Seq < end && !r.ledger.Full(limits) {
			continue
		}
		draft, err := r.ledger.Draft(masters)
		if err != nil {
			return err
		}
		if err := r.write(ctx, draft); err != nil {
			return err
		}
	}
	if at := r.Head.Membership.Seq; at != end {
		return fmt.Errorf("stream %s lost events after sequence %d during the recovery", r.log.Membership.Name(), at)
	}
	return nil
}

func (r *Recovery) write(ctx context.Context, d *ledger.Draft) error {
	records, head := d.Sign(r.signer.Signer, r.Head.Rekey, time.Now())
	if _, err := r.log.Rekey.Append(ctx, records); err != nil {
		return err
	}
	r.Head = head
	return nil
}
