package audit

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

const (
	// pollInterval is how often a Follower looks for new commits. An auditor may not make a consumer.
	pollInterval = 250 * time.Millisecond
	// maxOutage is how long it waits for a server that does not answer.
	maxOutage = time.Minute
)

// A Follower continues from where a Log's replay of a server ended.
type Follower struct {
	*Log
	Server *ops.Log
}

// Replay waits until the rekey stream has grown, and folds the new commits with the
// checks of [Log.Replay]. It can be called repeatedly.
func (f Follower) Replay(ctx context.Context, o Observer) error {
	from := f.reader.assembler.Tip().Seq
	rekeyEnd, membershipEnd, err := f.awaitNewRecords(ctx, from)
	if err != nil {
		return err
	}
	rekeys, events := f.Server.Rekey.Read(ctx, from, rekeyEnd), f.Server.Membership.Read(ctx, f.head.Membership.Seq, membershipEnd)
	if err := f.foldAll(ctx, rekeys, events, ledger.Checks{}, o); err != nil {
		return err
	}
	return f.checkLoose()
}

func (f Follower) awaitNewRecords(ctx context.Context, from uint64) (rekeyEnd, membershipEnd uint64, err error) {
	for answered := time.Now(); ; {
		// In this order, so that the membership stream is read at least as far as any commit covers.
		if rekeyEnd, err = f.Server.RekeyEnd(ctx); err == nil && rekeyEnd > from {
			membershipEnd, err = f.Server.Membership.Last(ctx)
		} else if err == nil && rekeyEnd < from {
			err = f.Server.Rekey.Reach(ctx, from) // the first answer may be a stale replica's
		}
		switch {
		case err == nil && rekeyEnd > from:
			return rekeyEnd, membershipEnd, nil
		case err == nil:
			answered = time.Now()
		case errors.Is(err, ops.ErrShortened):
			return 0, 0, &ledger.Fault{Stream: f.Server.Rekey.Name(), Seq: rekeyEnd + 1, Problem: fmt.Sprintf("the stream has lost its tail: it had reached sequence %d", from)}
		case errors.Is(err, nats.ErrConnectionClosed), time.Since(answered) > maxOutage:
			return 0, 0, fmt.Errorf("follow the log after event %d: %w", f.head.Membership.Seq, err)
		}
		if err := retry.Pause(ctx, pollInterval); err != nil {
			return 0, 0, err
		}
	}
}
