package coordinator

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/ops"
)

// findReceipt needs no current state, since a receipt never changes.
func (c *Coordinator) findReceipt(ctx context.Context, group string, q ask.Question) (events.Receipt, error) {
	bound := q.Digest != events.Digest{}
	receipt, commit, err := c.storedReceipt(ctx, group, q.Seq)
	if bound && (ask.NotFound.Is(err) || ask.Behind.Is(err) && c.isLost(ctx, q)) {
		return receipt, lost(q.Seq)
	} else if err != nil {
		return receipt, err
	}
	if bound && receipt.Digest == (events.Digest{}) {
		entry, err := c.committedEntry(ctx, commit, receipt)
		if err != nil {
			return receipt, err
		}
		receipt.Digest = entry.Digest
	}
	switch {
	case bound && receipt.Digest != q.Digest:
		return receipt, lost(q.Seq)
	case q.Repeat != 0:
		return receipt, c.checkRepeat(ctx, group, commit, receipt, q)
	}
	return receipt, nil
}

// isLost reports whether there is no point in waiting for the event to be committed. A wrong
// yes is harmless: the publisher sends the event again, and that is a duplicate.
func (c *Coordinator) isLost(ctx context.Context, q ask.Question) bool {
	record, err := c.requestLog.Membership.Get(ctx, q.Seq)
	return errors.Is(err, ops.ErrNoRecord) || err == nil && c.config.Namespace.Digest(record.Subject, record.Data) != q.Digest
}

func (c *Coordinator) storedReceipt(ctx context.Context, group string, seq uint64) (events.Receipt, *ledger.Commit, error) {
	if seq == 0 {
		return events.Receipt{}, nil, notInGroup(seq)
	}
	if seq > c.head().Membership.Seq {
		return events.Receipt{}, nil, &ask.Problem{Code: ask.Behind, Reason: fmt.Sprintf("sequence %d is not committed yet", seq)}
	}
	stored := c.receipts.find(group, seq)
	if stored == nil {
		var err error
		if stored, err = c.readReceipts(ctx, group, seq); err != nil {
			return events.Receipt{}, nil, err
		}
		c.receipts.add(stored)
	}
	i := slices.IndexFunc(stored.receipts, func(r events.Receipt) bool { return r.Seq == seq })
	if i < 0 {
		return events.Receipt{}, nil, notInGroup(seq)
	}
	return stored.receipts[i], stored.commit, nil
}

// checkRepeat keeps a duplicate from taking the outcome of another change with its id.
func (c *Coordinator) checkRepeat(ctx context.Context, group string, commit *ledger.Commit, receipt events.Receipt, q ask.Question) error {
	first, err := c.committedEntry(ctx, commit, receipt)
	if err != nil {
		return err
	}
	if receipt, commit, err = c.storedReceipt(ctx, group, q.Repeat); err != nil {
		return err
	}
	second, err := c.committedEntry(ctx, commit, receipt)
	if err != nil {
		return err
	}
	if q.RepeatDigest != (events.Digest{}) && (second.Digest != q.RepeatDigest || receipt.First != first.Seq) {
		return lost(q.Repeat)
	}
	// An invalid event is read only in part, so only its bytes can show it to be the same.
	valid := first.Rejection == nil && second.Rejection == nil
	if first.Digest != second.Digest && (!valid || first.Event.Change() != second.Event.Change()) {
		return &ask.Problem{Code: ask.IDReused, Reason: fmt.Sprintf("sequence %d had it for another change", first.Seq)}
	}
	return nil
}

// committedEntry returns the event of a receipt, checked against what was signed.
func (c *Coordinator) committedEntry(ctx context.Context, commit *ledger.Commit, receipt events.Receipt) (ledger.Entry, error) {
	ns, stream := c.config.Namespace, c.requestLog.Membership
	if receipt.Digest != (events.Digest{}) {
		record, err := stream.Get(ctx, receipt.Seq)
		if err == nil && ns.Digest(record.Subject, record.Data) != receipt.Digest {
			err = fmt.Errorf("sequence %d is not the event that commit %d covers", receipt.Seq, commit.Number)
		}
		return ledger.Entry{Tip: ledger.Tip{Seq: receipt.Seq}, Digest: receipt.Digest, Message: ns.Parse(record, commit.Rules)}, err
	}
	// A receipt of version 1 has no digest, so only the commit's running hash covers the event.
	before := ledger.Origin(c.signer.Origin).Membership
	if commit.FirstEvent() > 1 {
		previous, err := c.findCommit(ctx, commit.FirstEvent()-1)
		if err != nil {
			return ledger.Entry{}, err
		}
		before = previous.Membership
	}
	next, stop := iter.Pull2(stream.Read(ctx, before.Seq, commit.Membership.Seq))
	defer stop()
	entries, err := commit.ReadEntries(ns, before, next)
	if err != nil {
		return ledger.Entry{}, err
	}
	return entries[receipt.Seq-commit.FirstEvent()], nil
}

func notInGroup(seq uint64) error {
	return &ask.Problem{Code: ask.NotFound, Reason: fmt.Sprintf("sequence %d is not an event of this group", seq)}
}

func lost(seq uint64) error {
	return &ask.Problem{Code: ask.Lost, Reason: fmt.Sprintf("the server acknowledged the event at sequence %d, and does not have it there", seq)}
}
