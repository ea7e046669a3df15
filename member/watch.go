package member

import (
	"context"
	"iter"

	"github.com/keygrove/keygrove/rekey"
)

// watchBacklog is how many updates a slow watcher may fall behind.
const watchBacklog = 256

// An Update says that the member holds a new epoch's key.
type Update struct {
	Epoch uint64
	// Context names the group's history up to this epoch. It is not secret.
	Context rekey.Context
	// Forked says that this epoch does not follow from those before: the log lost its
	// tail. Data that was sealed in the lost epochs may not open for others.
	Forked bool
}

// Epoch returns the epoch of the member's current key.
func (m *Member) Epoch() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tracker.key.Epoch
}

// FirstEpoch returns the earliest epoch that the member is entitled to: that of its join, or
// the first of the group's shared history. A destroyed master secret may make later ones
// unreadable too.
func (m *Member) FirstEpoch() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tracker.since
}

// Watch yields the current epoch, and then each new one. Epochs are skipped after a gap,
// or if the caller is slow. The last thing yielded is an error: [ErrNotMember] on
// removal, [ErrClosed], or the context's.
func (m *Member) Watch(ctx context.Context) iter.Seq2[Update, error] {
	return func(yield func(Update, error) bool) {
		defer m.needHeads()()
		updates := make(chan Update, watchBacklog)
		m.mu.Lock()
		updates <- Update{Epoch: m.tracker.key.Epoch, Context: m.tracker.key.Context}
		m.watchers[updates] = struct{}{}
		m.mu.Unlock()
		defer func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			delete(m.watchers, updates)
		}()
		for {
			var update Update
			err := m.wait(ctx, func() bool {
				if len(updates) == 0 {
					return false
				}
				update = <-updates
				return true
			})
			if !yield(update, err) || err != nil {
				return
			}
		}
	}
}

// announce needs the lock.
func (m *Member) announce(update Update) {
	if m.counts.NewEpochs++; update.Forked {
		m.counts.Forks++
	}
	for updates := range m.watchers {
		next := update
		if len(updates) == cap(updates) {
			dropped := <-updates
			next.Forked = next.Forked || dropped.Forked
		}
		updates <- next
	}
}
