// Package lease decides which coordinator tries to commit. It only saves wasted work:
// if two lead at once, the fence on the rekey stream still lets just one commit.
//
// The holder rewrites one key. A standby takes over once it has seen that key stand
// still for a while by its own clock, so no two clocks are ever compared.
package lease

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
)

const (
	interval = 400 * time.Millisecond
	expiry   = 2 * time.Second
	timeout  = time.Second

	// quorumLife is how long a write shows that this side of the cluster has the
	// majority. It is well under the 4 s that the other side needs to call an election.
	quorumLife = 2 * time.Second

	leaderKey = "leader"
	pulseKey  = "pulse"
)

// A Lease is one coordinator's part in choosing a leader.
type Lease struct {
	bucket  jetstream.KeyValue
	name    string
	changed chan struct{}
	held    atomic.Bool
	wrote   atomic.Pointer[time.Time] // when the last successful write began

	revision uint64    // of the leader key, as last seen
	seen     time.Time // when that revision was first seen
}

// Open makes the namespace's bucket if need be. A coordinator that comes back under
// the name of the holder takes over at once.
func Open(ctx context.Context, js jetstream.JetStream, ns events.Namespace, replicas int, name string) (*Lease, error) {
	bucket, err := js.KeyValue(ctx, ns.LeaseBucket())
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		bucket, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: ns.LeaseBucket(), Replicas: replicas})
	}
	if err != nil {
		return nil, fmt.Errorf("open bucket %s: %w", ns.LeaseBucket(), err)
	}
	return &Lease{bucket: bucket, name: name, changed: make(chan struct{}, 1)}, nil
}

// Held reports whether this coordinator is the last holder that it knows of.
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

func (l *Lease) step(ctx context.Context) {
	if l.Held() && l.write(ctx, l.name) == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var holder string
	var revision uint64
	if entry, err := l.bucket.Get(ctx, leaderKey); err == nil {
		holder, revision = string(entry.Value()), entry.Revision()
	} else if !errors.Is(err, jetstream.ErrKeyNotFound) {
		return
	}
	if revision != l.revision {
		l.revision, l.seen = revision, time.Now()
	}
	if holder == "" || holder == l.name || time.Since(l.seen) > expiry {
		// A stale replica may have answered. Then the revision is wrong, and this fails.
		if l.write(ctx, l.name) == nil {
			l.setHeld(true)
			return
		}
	}
	if holder != l.name {
		l.setHeld(false)
	}
	began := time.Now()
	if _, err := l.bucket.Put(ctx, pulseKey, nil); err == nil {
		l.wrote.Store(&began)
	}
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
