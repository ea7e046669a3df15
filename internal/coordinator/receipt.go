package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// findReceipt needs no current state, since a receipt never changes.
func (c *Coordinator) findReceipt(ctx context.Context, group string, q ask.Question) (events.Receipt, error) {
	if q.Seq == 0 {
		return events.Receipt{}, notInGroup(q.Seq)
	}
	if q.Seq > c.replica.Load().progress.now().Membership.Seq {
		return events.Receipt{}, &ask.Problem{Code: ask.Behind, Reason: fmt.Sprintf("sequence %d is not committed yet", q.Seq)}
	}
	commit, err := c.findCommit(ctx, q.Seq)
	if err != nil {
		return events.Receipt{}, err
	}
	record, err := c.requestLog.Rekey.Find(ctx, commit.FirstRecord(), c.config.Namespace.Subject(events.TopicReceipts, group))
	if errors.Is(err, ops.ErrNoRecord) || record.Seq > commit.Written.Seq {
		return events.Receipt{}, notInGroup(q.Seq)
	} else if err != nil {
		return events.Receipt{}, err
	}
	object, err := c.signer.OpenJSON(signed.Receipts, nil, record.Data)
	if err != nil {
		return events.Receipt{}, err
	}
	var stored events.Receipts
	if err := json.Unmarshal(object, &stored); err != nil {
		return events.Receipt{}, err
	}
	i := slices.IndexFunc(stored.Receipts, func(r events.Receipt) bool { return r.Seq == q.Seq })
	if i < 0 {
		return events.Receipt{}, notInGroup(q.Seq)
	}
	if q.Repeat != 0 && stored.Receipts[i].Outcome == events.Applied {
		return stored.Receipts[i], c.checkRepeat(ctx, group, q)
	}
	return stored.Receipts[i], nil
}

// checkRepeat keeps a leave that reuses its join's id from passing for done.
func (c *Coordinator) checkRepeat(ctx context.Context, group string, q ask.Question) error {
	var changes [2]string
	for i, seq := range []uint64{q.Seq, q.Repeat} {
		record, err := c.requestLog.Membership.Get(ctx, seq)
		if err != nil && !errors.Is(err, ops.ErrNoRecord) {
			return err
		}
		if record.Subject != c.config.Namespace.Subject(events.TopicMembership, group) {
			return notInGroup(seq)
		}
		changes[i] = events.Parse(group, record.Data).Event.Change()
	}
	if changes[0] != changes[1] {
		return &ask.Problem{Code: ask.IDReused, Reason: fmt.Sprintf("sequence %d had it for another change", q.Seq)}
	}
	return nil
}

func notInGroup(seq uint64) error {
	return &ask.Problem{Code: ask.NotFound, Reason: fmt.Sprintf("sequence %d is not an event of this group", seq)}
}
