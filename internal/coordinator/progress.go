package coordinator

import (
	"context"
	"sync/atomic"

	"github.com/keygrove/keygrove/internal/ledger"
)

// A position is how much of the rekey stream a state has read.
type position struct {
	ledger.Head
	// seq is past the head if strays follow it.
	seq   uint64
	moved chan struct{} // closed when there is a later position
}

// A progress is a position that one goroutine moves and any can wait on.
type progress struct{ latest atomic.Pointer[position] }

func (p *progress) now() *position { return p.latest.Load() }

func (p *progress) move(head ledger.Head, seq uint64) {
	if old := p.latest.Swap(&position{head, seq, make(chan struct{})}); old != nil {
		close(old.moved)
	}
}

// await waits for a position that is far enough.
func (r *replicatedState) await(ctx context.Context, farEnough func(*position) bool) error {
	for at := r.progress.now(); !farEnough(at); at = r.progress.now() {
		select {
		case <-at.moved:
		case <-r.ended:
			return errBehind
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
