package coordinator

import (
	"context"
	"errors"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

// The past is looked up in the rekey stream itself. An index would grow with the log,
// and be one more thing that could disagree with it.

// findCommit returns the commit that covers an event.
func (c *Coordinator) findCommit(ctx context.Context, seq uint64) (commit *ledger.Commit, err error) {
	err = c.search(func(from uint64) (at uint64, order int, err error) {
		if commit, err = c.nextCommit(ctx, from); err != nil {
			return 0, 0, err
		}
		if commit.Membership.Seq < seq {
			order = -1
		} else if commit.FirstEvent() > seq {
			order = 1
		}
		return commit.Written.Seq + 1, order, nil
	})
	return commit, err
}

// search bisects the rekey stream, after growing steps back from its end, where most
// questions point. The probe finds the first candidate from a sequence on, and says
// whether it comes before the wanted one (-1), is it (0), or comes after (1).
func (c *Coordinator) search(probe func(from uint64) (at uint64, order int, err error)) error {
	low, high := uint64(1), c.state.Load().progress.now().Rekey.Seq
	for step := uint64(2); low <= high; step = min(4*step, high) {
		from := high - min(step, (high-low)/2)
		switch at, order, err := probe(from); {
		case errors.Is(err, ops.ErrNoRecord), err == nil && order > 0:
			high = from - 1
		case err != nil || order == 0:
			return err
		default:
			low = at + 1
		}
	}
	return ops.ErrNoRecord
}

// nextCommitted skips strays, which could be copies of genuine records.
func (c *Coordinator) nextCommitted(ctx context.Context, from uint64, subject string) (events.Record, *ledger.Commit, error) {
	for {
		record, err := c.requestLog.Rekey.Find(ctx, from, subject)
		if err != nil {
			return record, nil, err
		}
		commit, err := c.nextCommit(ctx, record.Seq)
		if err != nil || record.Seq >= commit.FirstRecord() {
			return record, commit, err
		}
		from = commit.FirstRecord()
	}
}

func (c *Coordinator) nextCommit(ctx context.Context, from uint64) (*ledger.Commit, error) {
	for {
		record, err := c.requestLog.Rekey.Find(ctx, from, c.config.Namespace.CommitSubject())
		if err != nil {
			return nil, err
		}
		if commit, _, err := ledger.OpenCommit(c.signer.At(record.Seq), record); err == nil {
			return commit, nil
		}
		from = record.Seq + 1
	}
}
