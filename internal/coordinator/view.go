package coordinator

import (
	"context"
	"time"

	"github.com/keygrove/keygrove/internal/ledger"
)

// viewTimeout is under a client's own, so that it hears "behind" and not silence.
const viewTimeout = 2 * time.Second

// View runs f on a state that holds every commit made before the call. Whatever f
// learns may be used only if View returns nil: by then, all that it saw is committed.
// It must not keep the ledger, and should be quick, since commits wait for it.
func (c *Coordinator) View(ctx context.Context, f func(l *ledger.Ledger, confirmed time.Time) error) error {
	ctx, cancel := context.WithTimeout(ctx, viewTimeout)
	defer cancel()
	end, err := c.confirm(ctx)
	if err != nil {
		return err
	}
	r := c.state.Load()
	if r.progress.now().seq < end.seq {
		r.askToCatchUp(end.seq)
	}
	if err := r.await(ctx, func(at *position) bool { return at.seq >= end.seq }); err != nil {
		return err
	}
	var seen uint64
	err = r.read(ctx, func(l *ledger.Ledger) error {
		seen = l.Commits()
		return f(l, end.time)
	})
	if err != nil {
		return err
	}
	return r.await(ctx, func(at *position) bool { return at.Commit >= seen })
}

// askToCatchUp has the state read the rekey stream, unless its own write gets it to seq.
func (r *replicatedState) askToCatchUp(seq uint64) {
	for old := r.observedSeq.Load(); old < seq && !r.observedSeq.CompareAndSwap(old, seq); {
		old = r.observedSeq.Load()
	}
	r.catchUpAsked.send()
}
