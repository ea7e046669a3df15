// Package member follows a group's key, and encrypts and decrypts with it.
//
// A [Member] keeps nothing on disk: its identity is enough to get back in after a
// restart or any absence. Calls that must ask a coordinator wait as long as their
// context allows, or [DefaultTimeout] if it has no deadline.
package member

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/trust"
)

// Defaults of a Config, and of a call.
const (
	DefaultKeepEpochs   = 64
	DefaultMaxStaleness = 30 * time.Second
	DefaultTimeout      = 10 * time.Second
)

// A Config names a member. Group, Name, Identity and TrustSet are required.
type Config struct {
	Group    string
	Name     string
	Identity *Identity
	// TrustSet is the coordinator's public keys, from [trust.LoadSet].
	TrustSet trust.Set
	// Trust can be given in place of TrustSet, and works until the deployment's first signing key
	// is replaced.
	Trust     trust.Key
	Namespace events.Namespace

	// KeepEpochs is how many past epochs' keys stay in memory. Others are fetched, half as
	// many at a time.
	KeepEpochs int
	// MaxStaleness is how long the member goes on sealing without proof that its key is
	// the latest. That is how long a removal can go unnoticed by a member that is cut
	// off. Below twice the coordinator's --head-interval, it costs extra welcomes.
	MaxStaleness time.Duration
}

func (c Config) check() error {
	switch {
	case c.Identity == nil:
		return errors.New("member: the Config needs an Identity")
	case c.Trust == trust.Key{} && c.TrustSet == trust.Set{}:
		return errors.New("member: the Config needs TrustSet or Trust, the coordinator's public keys")
	case c.KeepEpochs < 0 || c.MaxStaleness < 0:
		return errors.New("member: KeepEpochs and MaxStaleness cannot be negative")
	}
	return cmp.Or(events.CheckGroup(c.Group), events.CheckMember(c.Name), c.Namespace.Check())
}

// A Member follows one group. It is safe for concurrent use.
type Member struct {
	config   Config
	conn     *nats.Conn
	verifier signed.Verifier
	replica  *replica // nil unless the member enrolled itself

	stop           context.CancelFunc
	workers        sync.WaitGroup
	keepFreshOnce  sync.Once
	keptFreshSince time.Time     // set by keepFreshOnce
	wake           chan struct{} // makes the follower check whether it needs a welcome
	fetching       chan struct{} // holds the one fetch that may be under way

	mu       sync.Mutex
	tracker  tracker
	failure  error         // of the last request for a welcome
	ended    error         // ErrNotMember or ErrClosed, for good
	changed  chan struct{} // closed when any of the above changes
	watchers map[chan Update]struct{}
	counts   Stats
	// headUsers counts the calls that need heads to keep the key fresh. Opening needs none.
	headUsers int
	// welcomeWanted has the follower get a welcome that is asked for after this time.
	welcomeWanted time.Time
}

// Follow returns once the member holds the current key. The context bounds only that
// wait: the Member follows the group until it is closed or removed. The connection
// stays the caller's to close.
func Follow(ctx context.Context, nc *nats.Conn, config Config) (*Member, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	return follow(ctx, nc, config, nil)
}

func follow(ctx context.Context, nc *nats.Conn, config Config, r *replica) (*Member, error) {
	config.KeepEpochs = cmp.Or(config.KeepEpochs, DefaultKeepEpochs)
	config.MaxStaleness = cmp.Or(config.MaxStaleness, DefaultMaxStaleness)
	m := &Member{
		config: config, conn: nc, verifier: signed.NewVerifier(cmp.Or(config.TrustSet, config.Trust.Set()), config.Namespace),
		replica: r, wake: make(chan struct{}, 1), fetching: make(chan struct{}, 1),
		changed: make(chan struct{}), watchers: map[chan Update]struct{}{},
	}
	m.tracker = tracker{past: keys{limit: config.KeepEpochs}, announce: m.announce}

	// Listening comes first, so that nothing falls between the welcome and the first rekey.
	f, err := m.newFollower()
	if err != nil {
		return nil, err
	}
	w, err := m.askUntilAnswered(ctx, ask.MaxBadAnswers, m.askForWelcome)
	if err != nil {
		f.close()
		return nil, err
	}
	m.tracker.welcome(w, time.Now())
	m.counts.Welcomes++
	ctx, m.stop = context.WithCancel(context.WithoutCancel(ctx))
	m.workers.Go(func() { f.run(ctx) })
	if r != nil {
		m.workers.Go(func() { m.renew(ctx) })
	}
	return m, nil
}

// Close stops following and forgets every key. Call it after a removal too. A member from
// [Enrol] also leaves the group, so close it before its connection.
func (m *Member) Close() {
	m.stop()
	m.workers.Wait()
	var removed bool
	m.change(func() {
		removed, m.ended = errors.Is(m.ended, ErrNotMember), ErrClosed
		m.tracker.forget()
	})
	if m.replica != nil && !removed {
		m.replica.leave()
	}
}

// Name returns the member's name in its group.
func (m *Member) Name() string { return m.config.Name }

// Format keeps keys out of anything printed.
func (m *Member) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, m.config.Group+"/"+m.config.Name)
}

// change runs f under the lock, and wakes whoever waits.
func (m *Member) change(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
	close(m.changed)
	m.changed = make(chan struct{})
}

// wait runs done under the lock after each change, until it is true. It fails with the
// cause if the member or ctx ends first.
func (m *Member) wait(ctx context.Context, done func() bool) error {
	for {
		m.mu.Lock()
		ok, ended, changed := done(), m.ended, m.changed
		m.mu.Unlock()
		if ok {
			return nil
		} else if ended != nil {
			return ended
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
