package member

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/rekey"
)

// rekeyGrace is how long to wait for a rekey event when data of its epoch arrives first.
// After that, a coordinator is asked for the key.
const rekeyGrace = 250 * time.Millisecond

// epochKey returns a key in memory that matches, or else the coordinator's for the epoch.
func (m *Member) epochKey(ctx context.Context, epoch uint64, matches func(rekey.Position) bool) (key rekey.EpochKey, err error) {
	var tooOld bool
	settled := func() (ok bool) {
		m.mu.Lock()
		defer m.mu.Unlock()
		if key, ok = m.tracker.find(matches); ok && m.tracker.path != nil {
			return true
		}
		key, err = rekey.EpochKey{}, m.ended
		if tooOld = epoch < m.tracker.since; err == nil && tooOld && m.isCurrent() {
			err = m.notEntitled(epoch)
		}
		return err != nil
	}
	if settled() {
		return key, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	if tooOld { // by what the member knows, but the log may have forked. One welcome checks that for many calls.
		_, _ = m.confirm(ctx) // if it fails, so does the fetch
	}
	if m.reachWithinGrace(ctx, epoch); settled() {
		return key, err
	}
	// One fetch at a time: many calls for one block of epochs then share an answer.
	select {
	case m.fetching <- struct{}{}:
		defer func() { <-m.fetching }()
	case <-ctx.Done():
		return key, fmt.Errorf("%w: %w", ErrUnreachable, ctx.Err())
	}
	if settled() {
		return key, err
	}
	return m.fetch(ctx, epoch)
}

// isCurrent needs the lock.
func (m *Member) isCurrent() bool {
	return m.tracker.inStep() && m.tracker.staleness(time.Now()) < m.config.MaxStaleness
}

func (m *Member) reachWithinGrace(ctx context.Context, epoch uint64) {
	ctx, cancel := context.WithTimeout(ctx, rekeyGrace)
	defer cancel()
	_ = m.reach(ctx, epoch)
}

func (m *Member) fetch(ctx context.Context, epoch uint64) (rekey.EpochKey, error) {
	defer m.wakeFollower()
	w, err := m.askForData(ctx, func(ctx context.Context) (welcome, error) { return m.ask(ctx, epoch) })
	if err != nil {
		return rekey.EpochKey{}, err
	}
	m.change(func() {
		if m.counts.Fetches++; m.ended == nil {
			m.tracker.fetched(w)
		}
	})
	return w.Key, nil
}

// askForData asks on behalf of a caller's data. It retries after a bad answer, and after
// "not a member" while a replica enrols again, so that neither is blamed on the data.
func (m *Member) askForData(ctx context.Context, attempt func(context.Context) (welcome, error)) (welcome, error) {
	return m.askUntilAnswered(ctx, math.MaxInt, func(ctx context.Context) (welcome, error) {
		w, err := attempt(ctx)
		if errors.Is(err, errBadAnswer) || errors.Is(err, ErrNotMember) && m.replica != nil && !m.hasEnded() {
			err = fmt.Errorf("%w: %s", ErrUnreachable, err.Error())
		}
		return w, err
	})
}

func (m *Member) hasEnded() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.ended != nil
}
