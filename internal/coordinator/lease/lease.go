// Package lease decides which coordinator tries to commit. It only saves wasted work:
// if two lead at once, the fence on the rekey stream still lets just one commit.
//
// The holder rewrites one key. A standby takes over once that key has not
// changed for a while by its own clock, so no two clocks are ever compared.
package lease

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
)

const (
	interval = 400 * time.Millisecond
	expiry   = 2 * time.Second
	timeout  = time.Second
	// quorumLife is how long a write shows that this side of the cluster has the
	// majority. It is well under the 4 s that the other side needs to call an election.
	quorumLife = 2 * time.Second

	// A holder that is failing for this many renewals in a row offers the lease to the
	// standbys for offerSteps intervals. Meanwhile it goes on trying.
	failingSteps = 8
	offerSteps   = 3

	leaderKey = "leader"
	// quorumKey is what the others write, to learn whether a majority of the servers can be reached.
	quorumKey = "pulse"
)

// A Config describes one coordinator's part in choosing a leader.
type Config struct {
	Namespace events.Namespace
	// Name must be unique to this process.
	Name string
	// Predecessor is a holder that is known to have ended, so its lease need not expire.
	Predecessor string
	// Failing reports whether another coordinator should try to lead.
	Failing func() bool
	// Report is told the outcome of each step.
	Report func(error)
}

// A Lease is held by at most one coordinator, except briefly during a takeover.
type Lease struct {
	config  Config
	js      jetstream.JetStream
	bucket  jetstream.KeyValue
	changed chan struct{}

	held  atomic.Bool
	wrote atomic.Pointer[time.Time] // when the last successful write began

	revision  uint64    // of the leader key, as last seen
	seen      time.Time // when that revision was first seen
	failedFor int       // renewals in a row
	offerLeft int       // steps
}

// Open makes the namespace's bucket if need be. The rekey stream must exist.
func Open(ctx context.Context, js jetstream.JetStream, config Config) (*Lease, error) {
	l := &Lease{config: config, js: js, changed: make(chan struct{}, 1)}
	// A bucket that cannot be given more replicas still works. Later calls of Maintain report the
	// error.
	maintainErr := l.Maintain(ctx)
	var err error
	if l.bucket, err = js.KeyValue(ctx, config.Namespace.LeaseBucket()); err != nil {
		return nil, cmp.Or(maintainErr, l.failed(err))
	}
	return l, nil
}

func (l *Lease) failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("bucket %s: %w", l.config.Namespace.LeaseBucket(), jsapi.Explain(l.js.Conn(), err))
}

// Held reports whether this coordinator holds the lease, as far as it knows.
func (l *Lease) Held() bool { return l.held.Load() }

// Changed signals, to one reader, that Held may have changed.
func (l *Lease) Changed() <-chan struct{} { return l.changed }

// HasQuorum reports whether a majority of the servers confirmed a write just now.
func (l *Lease) HasQuorum() bool {
	wrote := l.wrote.Load()
	return wrote != nil && time.Since(*wrote) < quorumLife
}

// Run takes and keeps the lease until ctx is done, and then gives it up.
func (l *Lease) Run(ctx context.Context) {
	for {
		// Not cancelled with ctx, so that the revision is known when it is given up.
		l.step(context.WithoutCancel(ctx))
		if retry.Pause(ctx, interval) != nil {
			break
		}
	}
	if l.Held() {
		_ = l.write(context.WithoutCancel(ctx), "") // if this fails, the lease expires
	}
}

func (l *Lease) step(ctx context.Context) { l.config.Report(l.failed(l.keepOrTake(ctx))) }

func (l *Lease) keepOrTake(ctx context.Context) error {
	offering := l.offerLeft > 0
	if offering {
		l.offerLeft--
	} else if l.Held() && l.renew(ctx) == nil {
		return nil
	}
	l.failedFor = 0 // when the servers fail, a standby would do no better
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var holder string
	var revision uint64
	if entry, err := l.bucket.Get(ctx, leaderKey); err == nil {
		holder, revision = string(entry.Value()), entry.Revision()
	} else if !errors.Is(err, jetstream.ErrKeyNotFound) {
		return err
	}
	if revision != l.revision {
		l.revision, l.seen = revision, time.Now()
	}
	switch free := holder == "" || holder == l.config.Name; {
	case free && offering:
	case (free || holder == l.config.Predecessor || time.Since(l.seen) > expiry) && l.write(ctx, l.config.Name) == nil:
		// The Get may have read a stale copy of the bucket. Then the revision was wrong, and the write
		// failed.
		l.config.Predecessor = ""
		l.setHeld(true)
		return nil
	case holder != l.config.Name:
		l.setHeld(false)
	}
	began := time.Now()
	_, err := l.bucket.Put(ctx, quorumKey, nil)
	if err == nil {
		l.wrote.Store(&began)
	}
	return err
}

func (l *Lease) renew(ctx context.Context) error {
	if l.failedFor++; !l.config.Failing() {
		l.failedFor = 0
	}
	if l.failedFor < failingSteps {
		return l.write(ctx, l.config.Name)
	}
	l.offerLeft = offerSteps
	return l.write(ctx, "")
}

func (l *Lease) write(ctx context.Context, holder string) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	began := time.Now()
	revision, err := l.bucket.Update(ctx, leaderKey, []byte(holder), l.revision)
	if err == nil {
		l.revision, l.seen = revision, began
		l.wrote.Store(&began)
	}
	return err
}

func (l *Lease) setHeld(held bool) {
	if l.held.Swap(held) != held {
		select {
		case l.changed <- struct{}{}:
		default:
		}
	}
}
