package coordinator

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/disk/snapshot"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// snapshotGap keeps the pause that a snapshot takes from slowing a long burst.
const snapshotGap = time.Minute

// A snapshotSchedule is the last snapshot's membership sequence, and when it was taken.
type snapshotSchedule struct {
	seq  uint64
	time time.Time
}

func (c *Coordinator) snapshotFile() snapshot.File {
	return snapshot.In(c.config.Dir, c.config.Namespace)
}

// load starts a state from the snapshot if that fits the log, or else from nothing.
func (c *Coordinator) load(ctx context.Context) *replicatedState {
	keys := *c.signer.keys.Load()
	s, err := c.snapshotFile().Load(ctx, c.log, signed.NewVerifier(keys.Trust(), c.config.Namespace))
	var signer *signed.Signer
	if err == nil {
		signer, err = c.signer.follow(s.Ledger)
	}
	if err == nil {
		c.logger.Info("starting from a snapshot", zap.Uint64("events", s.Head.Membership.Seq))
		return c.newState(s.Ledger, signer, s.Head, s.LastEvent)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		c.logger.Warn("cannot use the snapshot; reading the whole log", zap.Error(err))
	}
	return c.newState(ledger.New(c.signer.Origin), keys[0].Signer, ledger.Origin(c.signer.Origin), 0)
}

func (r *replicatedState) snapshotWorthwhile() bool {
	return r.progress.now().Membership.Seq >= r.snapshot.seq+r.config.SnapshotEvery
}

func (r *replicatedState) snapshotDue() bool {
	return r.snapshotWorthwhile() && time.Since(r.snapshot.time) >= snapshotGap
}

func (r *replicatedState) snapshotIfDue() {
	if r.snapshotDue() {
		r.takeSnapshot()
	}
}

func (r *replicatedState) snapshotOnStop() {
	if r.snapshotWorthwhile() {
		r.takeSnapshot()
	}
}

// takeSnapshot copies the ledger now, and signs and writes the copy in the background.
func (r *replicatedState) takeSnapshot() {
	head := r.progress.now().Head
	r.snapshot = snapshotSchedule{head.Membership.Seq, time.Now()}
	if r.inconsistent || r.ledger.Commits() != head.Commit || r.ledger.Membership() != head.Membership {
		return // stopped in the middle of a batch
	}
	var body []byte
	err := r.read(context.Background(), func(l *ledger.Ledger) (err error) {
		body, err = snapshot.Snapshot{Ledger: l, Head: head, LastEvent: r.lastEvent}.Encode()
		return err
	})
	if err != nil {
		r.health.Report(health.Snapshot, err)
		return
	}
	r.saveSnapshot(body)
}

func (c *Coordinator) saveSnapshot(body []byte) {
	c.workers.Go(func() { c.health.Report(health.Snapshot, c.snapshotFile().Save(c.signer.inForce.Load().Signer, body)) })
}

// checkBeforeSnapshot reads the part of the log that the snapshot let the start skip.
// Damage there stops nothing today, but the next start without a snapshot would fail.
func (c *Coordinator) checkBeforeSnapshot(ctx context.Context) {
	head := c.state.Load().restored
	if head.Commit == 0 {
		return
	}
	for {
		err := snapshot.CheckLog(ctx, c.requestLog, c.signer.Origin, head)
		if fault, ok := errors.AsType[*ledger.Fault](err); ok {
			c.damage.Store(fault)
			c.health.Forget(health.OldLog)
			c.logger.Error("the log before the snapshot is damaged; keep the snapshot, and restore the log from a backup or a healthy replica", zap.Error(fault))
			return
		}
		if ctx.Err() != nil {
			return
		}
		if c.health.Report(health.OldLog, err); err == nil {
			c.logger.Info("the log before the snapshot is whole")
			return
		}
		if retry.Pause(ctx, c.config.HeadInterval) != nil {
			return
		}
	}
}
