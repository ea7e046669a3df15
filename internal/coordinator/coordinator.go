// Package coordinator is the service itself. It follows the log, commits to it while
// it leads, and answers requests from what was committed.
//
// A change takes this way through the leader:
//
//  1. intake.go reads its event from the membership stream.
//  2. lead.go folds the waiting events into a draft.
//  3. write.go signs the draft, and stores it as one atomic batch.
//  4. announce.go publishes its rekey events and receipts.
//
// One goroutine changes the state: [replicatedState.run]. All others go through
// [Coordinator.View], which shows them only what is committed and current.
package coordinator

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/recent"
	"github.com/keygrove/keygrove/internal/coordinator/accesslog"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/coordinator/lease"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/trust"
)

// A Coordinator serves one namespace.
type Coordinator struct {
	config  Config
	name    string // of this process alone
	logger  *zap.Logger
	metrics *metrics
	health  *health.Board

	dirLock   *flock.Flock
	keyring   keyring.Keyring
	highWater highwater.File
	signer    *logSigner
	accessLog *accesslog.Log // nil if there is none
	masters   *masterCache

	// Requests have a connection of their own, so that a flood cannot hold up commits.
	commitJS, requestJS jetstream.JetStream
	log, requestLog     *ops.Log
	lease               *lease.Lease
	peers               peers
	subscriptions       subscriptions
	lastDenial          atomic.Pointer[time.Time]

	state            atomic.Pointer[replicatedState]
	confirmations    chan chan<- confirmation
	installations    chan installation
	keyInstallations chan keyInstallation
	headMoved        signal
	damage           atomic.Pointer[ledger.Fault]

	epochs         recent.Map[epochName, storedEpoch]
	receipts       receiptCache
	readingWaiting sync.Mutex
	renewals       renewals

	workers sync.WaitGroup
	serving chan struct{} // closed once the log has been read and requests are taken
}

// Open checks that the data directory, the server and the log belong together and
// can be trusted, and makes what a first start lacks. Close the result.
func Open(ctx context.Context, config Config) (*Coordinator, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	c := &Coordinator{
		config:           config,
		logger:           config.Logger,
		keyring:          keyring.In(config.Dir).With(config.KeyringIdentities),
		health:           health.NewBoard(config.Logger),
		peers:            peers{byName: map[string]heardPeer{}},
		highWater:        highwater.In(config.Dir, config.Namespace),
		confirmations:    make(chan chan<- confirmation),
		installations:    make(chan installation),
		keyInstallations: make(chan keyInstallation),
		headMoved:        newSignal(),
		serving:          make(chan struct{}),
	}
	c.masters = &masterCache{keyring: c.keyring}
	c.metrics = newMetrics(c)
	if err := c.startUp(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Key returns the deployment's first signing key.
func (c *Coordinator) Key() trust.Key { return c.signer.Origin.Key }

// Serving is closed once Run has read the log and takes requests, as leader or standby.
func (c *Coordinator) Serving() <-chan struct{} { return c.serving }

func (c *Coordinator) isServing() bool {
	select {
	case <-c.serving:
		return true
	default:
		return false
	}
}

// Run serves until ctx is done, and then returns nil. An error means that going on
// would be unsafe. Call it once.
func (c *Coordinator) Run(ctx context.Context) error {
	// Workers outlive the last commit, so that the lease and the high-water mark cover it.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer c.workers.Wait()
	defer stop()
	startServing := sync.OnceValue(func() error { return c.serve(background) })

	for {
		r := c.load(ctx)
		c.state.Store(r)
		err := r.run(ctx, startServing)
		switch {
		case errors.Is(err, errDraftLost):
			c.logger.Warn("reading the log again", zap.Error(err))
			c.health.Forget(health.Commit)
		case ctx.Err() != nil:
			return nil
		default:
			return withRemedy(err)
		}
	}
}

// serve starts all that must wait until the log has been read. Sooner, a coordinator
// would take the lease, and its share of requests, and then leave them waiting.
func (c *Coordinator) serve(ctx context.Context) error {
	if err := c.signer.checkNotRetired(); err != nil {
		return err
	}
	if err := c.takeRequests(ctx); err != nil {
		return err
	}
	for _, work := range []func(context.Context){
		c.lease.Run, c.serveConfirmations, c.saveHighWater, c.checkBeforeSnapshot, c.watchKeyring,
		c.sendHeartbeats, c.checkProgress, c.checkAnswers, c.maintainStreams, c.maintainLease,
		c.announceHeads, c.rotateKeys, c.moveMembers, c.expireEnrolments,
	} {
		c.workers.Go(func() { work(ctx) })
	}
	close(c.serving)
	return nil
}

// Close releases the connections and the data directory. Run must have returned.
func (c *Coordinator) Close() {
	for _, js := range []jetstream.JetStream{c.commitJS, c.requestJS} {
		if js != nil {
			js.Conn().Close()
		}
	}
	if c.accessLog != nil {
		c.accessLog.Close()
	}
	if c.dirLock != nil {
		_ = c.dirLock.Close() // the lock ends with the process anyway
	}
}

// A signal wakes one goroutine, however often it was sent.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
