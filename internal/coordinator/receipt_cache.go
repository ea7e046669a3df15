package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// committedReceipts are one group's receipts in one commit.
type committedReceipts struct {
	group    string
	receipts []events.Receipt
	commit   *ledger.Commit
}

// A receiptCache holds the records that were read last. A publisher that sends a batch
// again asks about each of its events, and both of their records may hold thousands.
type receiptCache struct {
	records [8]atomic.Pointer[committedReceipts]
	added   atomic.Uint64
}

func (c *receiptCache) add(r *committedReceipts) {
	c.records[c.added.Add(1)%uint64(len(c.records))].Store(r)
}

// find returns a group's receipts in the commit that covers seq, or nil.
func (c *receiptCache) find(group string, seq uint64) *committedReceipts {
	for i := range c.records {
		if r := c.records[i].Load(); r != nil && r.group == group && r.commit.FirstEvent() <= seq && seq <= r.commit.Membership.Seq {
			return r
		}
	}
	return nil
}

// readReceipts is [receiptCache.find] from the rekey stream.
func (c *Coordinator) readReceipts(ctx context.Context, group string, seq uint64) (*committedReceipts, error) {
	commit, err := c.findCommit(ctx, seq)
	if err != nil {
		return nil, err
	}
	record, err := c.requestLog.Rekey.Find(ctx, commit.FirstRecord(), c.config.Namespace.Subject(events.TopicReceipts, group))
	if errors.Is(err, ops.ErrNoRecord) || record.Seq > commit.Written.Seq {
		return nil, notInGroup(seq)
	} else if err != nil {
		return nil, err
	}
	object, err := c.signer.At(record.Seq).OpenJSON(signed.Receipts, nil, record.Data)
	if err != nil {
		return nil, err
	}
	var stored events.Receipts
	if err := json.Unmarshal(object, &stored); err != nil {
		return nil, err
	}
	outside := func(r events.Receipt) bool { return r.Seq < commit.FirstEvent() || r.Seq > commit.Membership.Seq }
	if stored.Group != group || slices.ContainsFunc(stored.Receipts, outside) {
		return nil, fmt.Errorf("sequence %d is not what commit %d wrote", record.Seq, commit.Number)
	}
	return &committedReceipts{group, stored.Receipts, commit}, nil
}
