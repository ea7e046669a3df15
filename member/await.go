package member

import (
	"context"
	"errors"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/rekey"
)

// Await waits until the member has reached an epoch, such as that of a leave's receipt.
// From then on, nothing that it seals can be read by the leaver.
//
// A number does not say which history an epoch is of, so Await also has a coordinator confirm
// the member's key, and returns [ErrUnreachable] if none does. [Member.AwaitReceipt] seldom
// needs a coordinator.
func (m *Member) Await(ctx context.Context, epoch uint64) error {
	defer m.needHeads()()
	for {
		if err := m.reach(ctx, epoch); err != nil || epoch == 0 {
			return err
		}
		confirmed, err := m.confirm(ctx)
		if confirmed >= epoch || m.hasEnded() && m.Epoch() >= epoch { // it will seal nothing more
			return nil
		} else if err != nil {
			return err
		}
	}
}

// AwaitReceipt waits until the member is on the history of an applied event's receipt, at its
// epoch or later. It returns [ErrOtherHistory] if the log has lost that epoch: the event may
// then be undone, so publish it again.
func (m *Member) AwaitReceipt(ctx context.Context, r events.Receipt) error {
	switch {
	case r.Outcome != events.Applied:
		return errors.New("member: the receipt is not that of an applied event")
	case r.Context == events.Digest{} || r.Epoch == 0:
		return m.Await(ctx, r.Epoch) // the first release's receipts have only the number
	}
	m.reachWithinGrace(ctx, r.Epoch)
	m.mu.Lock()
	key, held := m.tracker.find(m.tracker.matchEpoch(r.Epoch))
	reached := m.tracker.inStep() && m.tracker.key.Epoch >= r.Epoch
	m.mu.Unlock()
	if held && reached && events.Digest(key.Context[:]) == r.Context {
		return nil
	}
	if _, err := m.confirm(ctx); err != nil {
		return err
	}
	position := rekey.Position{Epoch: r.Epoch}
	copy(position.Context[:], r.Context[:]) // a coordinator compares only this prefix
	w, err := m.askForData(ctx, func(ctx context.Context) (welcome, error) { return m.askFrom(ctx, 0, position) })
	if err == nil && w.Forked {
		return historyError{m.config.Group, r.Epoch, true}
	}
	return err
}

// reach waits until the member holds the key of an epoch with this number, or a later one.
func (m *Member) reach(ctx context.Context, epoch uint64) error {
	return m.wait(ctx, func() bool { return m.tracker.key.Epoch >= epoch })
}

// confirm waits for a welcome that is asked for after the call, and returns its epoch.
func (m *Member) confirm(ctx context.Context) (epoch uint64, err error) {
	after := m.wantWelcome()
	err = m.waitForCoordinator(ctx, func() bool {
		if m.tracker.welcomed.asked.Before(after) {
			return false
		}
		epoch = m.tracker.welcomed.epoch
		return true
	})
	return epoch, err
}

// waitForCoordinator is [Member.wait] for a condition that needs a coordinator's answer. If time
// runs out, the error says why none came.
func (m *Member) waitForCoordinator(ctx context.Context, done func() bool) error {
	m.mu.Lock()
	ready := done()
	m.mu.Unlock()
	if ready {
		return nil // without the cost of a timer
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	err := m.wait(ctx, done)
	if err == nil || !errors.Is(err, ctx.Err()) {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return fmt.Errorf("%w (%w)", m.unconfirmed("the key may be out of date"), err)
}
