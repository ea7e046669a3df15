package member

import (
	"cmp"
	"context"
	"iter"
	"time"
)

// Stats say what a member has done since it started, for a service's logs and metrics.
// They hold no secret.
type Stats struct {
	Epoch uint64
	// NewEpochs counts the group keys that it has moved to, and Forks those of them
	// that did not follow from the one before.
	NewEpochs, Forks uint64
	// Welcomes counts the times that it got the current key from a coordinator, and Fetches
	// the times that it got past ones.
	Welcomes, Fetches uint64
	// Enrolments counts a replica's joins. More than one means that it expired while alive.
	Enrolments uint64
	// Staleness is the time since the key was last known to be the latest. It grows without
	// harm while the member only opens data.
	Staleness time.Duration
	// Err is why the member has ended, or else why its last request for a welcome failed.
	Err error
}

// Stats returns the member's counts and state.
func (m *Member) Stats() Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.stats()
}

func (m *Member) stats() Stats {
	s := m.counts
	s.Epoch, s.Staleness, s.Err = m.tracker.key.Epoch, m.tracker.staleness(time.Now()), cmp.Or(m.ended, m.failure)
	if m.replica != nil {
		s.Enrolments = m.replica.enrolments.Load()
	}
	return s
}

// WatchStats yields the Stats now, and after each change other than that of Staleness. Changes
// that come while the caller is busy are yielded as one. It ends with the member or the context.
func (m *Member) WatchStats(ctx context.Context) iter.Seq[Stats] {
	return func(yield func(Stats) bool) {
		var last Stats
		changed := func() bool {
			next := m.stats()
			last.Staleness = next.Staleness
			defer func() { last = next }()
			return next != last
		}
		for m.wait(ctx, changed) == nil {
			if !yield(last) {
				return
			}
		}
	}
}
