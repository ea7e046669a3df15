package coordinator

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/coordinator/lease"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// standbyPoll is how often a standby looks for new commits when nobody asks it to.
const standbyPoll = 200 * time.Millisecond

// A replicatedState is the fold of the log. A leader's ledger runs ahead of the log by the
// drafts being written. Nothing is ever undone: if a draft cannot commit, the state
// is thrown away and the log is read again.
type replicatedState struct {
	config    Config
	logger    *zap.Logger
	metrics   *metrics
	health    *health.Board
	logSigner *logSigner
	masters   *masterCache
	log       *ops.Log
	conn      *nats.Conn // that of log
	lease     *lease.Lease

	installations    <-chan installation
	keyInstallations <-chan keyInstallation
	headMoved        signal
	saveSnapshot     func(body []byte)

	// lock guards ledger, which has no open batch while it is free.
	lock         chan struct{}
	ledger       *ledger.Ledger
	inconsistent bool                     // a change failed half way
	lastEvent    int64                    // when the last applied event was stored
	entries      *feed.Feed[ledger.Entry] // the events after the ledger's last, read only while leading
	limits       ledger.Limits            // known only while leading

	signer    *signed.Signer // of the ledger's next commit
	assembler *ledger.Assembler
	progress  progress
	// restored is where the state started, which is past the origin after a snapshot.
	restored ledger.Head
	snapshot snapshotSchedule

	// View sets these when the rekey stream does not end where progress says.
	observedSeq  atomic.Uint64
	catchUpAsked signal

	leading atomic.Bool
	backlog atomic.Uint64 // the last event that was waiting when the lead was taken
	// lastStored is the end of the membership stream, as last seen while leading.
	lastStored atomic.Uint64
	ended      chan struct{}
}

func (c *Coordinator) newState(l *ledger.Ledger, signer *signed.Signer, head ledger.Head, lastEvent int64) *replicatedState {
	r := &replicatedState{
		config: c.config, logger: c.logger, metrics: c.metrics, health: c.health, logSigner: c.signer, masters: c.masters,
		log: c.log, conn: c.commitJS.Conn(), lease: c.lease,
		installations: c.installations, keyInstallations: c.keyInstallations, headMoved: c.headMoved, saveSnapshot: c.saveSnapshot,

		lock: make(chan struct{}, 1), ledger: l, lastEvent: lastEvent,
		signer: signer, assembler: ledger.NewAssembler(signer.Verifier, head),
		restored: head, snapshot: snapshotSchedule{seq: head.Membership.Seq, time: time.Now()},
		catchUpAsked: newSignal(), ended: make(chan struct{}),
	}
	r.progress.move(head, head.Rekey.Seq)
	return r
}

// run follows the log, and leads whenever the lease is held, until there is an error.
func (r *replicatedState) run(ctx context.Context, startServing func() error) error {
	defer close(r.ended)
	defer r.leading.Store(false)
	defer r.stopIntake()

	for backoff := (retry.Backoff{}); ; {
		err := r.step(ctx, startServing)
		switch {
		case ctx.Err() != nil:
			r.snapshotOnStop()
			return ctx.Err()
		case errors.Is(err, errOutage):
			r.health.Report(health.Replay, err)
			_ = backoff.Wait(ctx)
		case err != nil:
			return err
		default:
			backoff = retry.Backoff{}
		}
	}
}

func (r *replicatedState) step(ctx context.Context, startServing func() error) error {
	held := r.lease.Held() // read first, so that the last leader's commits are caught up with
	if !held && r.leading.Swap(false) {
		r.logger.Info("standing by")
	}
	if err := r.catchUp(ctx); err != nil {
		return err
	}
	if !held || r.leading.Load() { // otherwise takeLead clears the failure, which may be its own
		r.health.Report(health.Replay, nil)
	}
	if err := startServing(); err != nil {
		return err
	}
	r.snapshotIfDue()
	if held {
		r.startIntake(ctx)
		return r.lead(ctx)
	}
	r.stopIntake()
	select {
	case <-r.lease.Changed():
	case <-r.catchUpAsked:
	case <-time.After(standbyPoll):
	case <-ctx.Done():
	}
	return nil
}

// change runs f on the ledger. A ledger that f fails on is half changed, so it stays
// locked for good.
func (r *replicatedState) change(f func() error) error {
	r.lock <- struct{}{}
	if err := f(); err != nil {
		r.inconsistent = true
		return err
	}
	<-r.lock
	return nil
}

// read runs f on the ledger, which may be ahead of the log.
func (r *replicatedState) read(ctx context.Context, f func(*ledger.Ledger) error) error {
	select {
	case r.lock <- struct{}{}:
		defer func() { <-r.lock }()
		return f(r.ledger)
	case <-r.ended:
		return errBehind
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *replicatedState) advance(head ledger.Head) {
	r.progress.move(head, head.Rekey.Seq)
	r.headMoved.send()
}
