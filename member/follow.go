package member

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

const (
	// inboxLen messages may wait. More are dropped, and a welcome fills the gap.
	inboxLen = 1024
	// reconnectSpread keeps the members of a restarted server from all asking at once.
	reconnectSpread = time.Second
	maxRetryDelay   = 2 * time.Second
)

// A follower is the goroutine that keeps a Member's tracker up to date.
type follower struct {
	*Member
	inbox  chan *nats.Msg
	rekeys *nats.Subscription
	heads  *nats.Subscription // nil while the member only opens data
	status chan nats.Status

	// due is when to ask for a welcome, or zero if there is no reason to.
	due     time.Time
	backoff retry.Backoff
	// answer is nil unless a request is under way. What is heard meanwhile is kept.
	answer    chan answer
	meanwhile []notice
}

type answer struct {
	welcome welcome
	err     error
}

func (m *Member) newFollower() (*follower, error) {
	f := &follower{
		Member: m, inbox: make(chan *nats.Msg, inboxLen), backoff: retry.Backoff{Max: maxRetryDelay},
		status: m.conn.StatusChanged(nats.CONNECTED, nats.CLOSED),
	}
	var err error
	if f.rekeys, err = f.subscribe(events.TopicLiveRekey); err != nil {
		f.close()
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return f, nil
}

func (f *follower) subscribe(topic events.Topic) (*nats.Subscription, error) {
	return f.conn.ChanSubscribe(f.config.Namespace.Subject(topic, f.config.Group), f.inbox)
}

// followHeads ignores errors: they come from a closed connection, which ends the follower.
func (f *follower) followHeads(on bool) {
	if on && f.heads == nil {
		f.heads, _ = f.subscribe(events.TopicLiveHead)
	} else if !on && f.heads != nil {
		_, f.heads = f.heads.Unsubscribe(), nil
	}
}

func (f *follower) close() {
	f.followHeads(false)
	_ = f.rekeys.Unsubscribe() // fails only on a closed connection
	f.conn.RemoveStatusListener(f.status)
}

func (f *follower) run(ctx context.Context) {
	defer f.close()
	defer f.stop()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var ended error
	for ended == nil {
		timer.Reset(f.schedule(ctx))
		select {
		case message := <-f.inbox:
			f.hear(message.Data)
		case a := <-f.answer:
			ended = f.handleAnswer(a)
		case <-f.status:
			if f.conn.IsClosed() {
				ended = fmt.Errorf("%w: %w", ErrClosed, errors.Join(nats.ErrConnectionClosed, f.conn.LastError()))
			}
			if f.wantWelcome(); f.due.IsZero() {
				f.due = time.Now().Add(retry.Jitter(reconnectSpread))
			}
		case <-timer.C:
		case <-f.wake:
		case <-ctx.Done():
			ended = ErrClosed
		}
	}
	f.change(func() {
		if f.ended = ended; errors.Is(ended, errJoinLost) {
			f.counts.Forks++
		}
	})
}

// schedule asks for a welcome if one is due, and returns how soon to call it again.
func (f *follower) schedule(ctx context.Context) time.Duration {
	now := time.Now()
	f.mu.Lock()
	needsHeads, freshFor := f.headUsers > 0, f.config.MaxStaleness/2-f.tracker.staleness(now)
	if !needsHeads {
		freshFor = time.Hour
	}
	current, wanted := f.tracker.inStep() && freshFor > 0, f.welcomeWanted.After(f.tracker.welcomed.asked)
	if current && !wanted {
		f.failure = nil
	}
	failing := f.failure != nil
	f.mu.Unlock()
	f.followHeads(needsHeads)

	switch {
	case f.answer != nil:
		return requestTimeout
	case current && !wanted:
		f.due, f.backoff = time.Time{}, retry.Backoff{Max: maxRetryDelay}
		return freshFor
	case f.due.IsZero() && current && !failing:
		f.due = now
	case f.due.IsZero():
		f.due = now.Add(f.backoff.Next())
	case !now.Before(f.due):
		answered := make(chan answer, 1)
		f.answer, f.due = answered, time.Time{}
		f.workers.Go(func() {
			w, err := f.askForWelcome(ctx)
			answered <- answer{w, err}
		})
		return requestTimeout
	}
	return f.due.Sub(now)
}

// handleAnswer returns an error if the member was removed or closed.
func (f *follower) handleAnswer(a answer) error {
	meanwhile := f.meanwhile
	f.answer, f.meanwhile = nil, nil
	if errors.Is(a.err, ErrNotMember) || errors.Is(a.err, ErrClosed) {
		return a.err
	}
	f.change(func() {
		if f.failure = a.err; a.err != nil {
			return
		}
		now := time.Now()
		f.counts.Welcomes++
		f.tracker.welcome(a.welcome, now)
		for _, n := range meanwhile {
			f.tracker.hear(n, now)
		}
	})
	return nil
}

func (f *follower) hear(message []byte) {
	n, ok := f.read(message)
	if !ok {
		return
	}
	if f.answer != nil {
		f.meanwhile = append(f.meanwhile, n)
	}
	f.change(func() { f.tracker.hear(n, time.Now()) })
}

// read accepts only what the coordinator signed for this group.
func (m *Member) read(message []byte) (notice, bool) {
	kind := signed.KindOf(message)
	if kind != signed.Rekey && kind != signed.Head {
		return notice{}, false
	}
	body, err := m.verifier.Open(kind, nil, message)
	if err != nil {
		return notice{}, false
	}
	if kind == signed.Head {
		head, err := rekey.ParseHead(body)
		return notice{Position: head.Position, headTime: head.Time}, err == nil && head.Group == m.config.Group
	}
	event, err := rekey.ParseEvent(body)
	if err != nil || event.Group != m.config.Group {
		return notice{}, false
	}
	return notice{Position: event.Position(m.verifier.Deployment), event: event}, true
}

// wantWelcome has the follower ask for a welcome, until it gets one. It returns the
// present time: a welcome that was asked for earlier does not count.
func (m *Member) wantWelcome() time.Time {
	defer m.wakeFollower()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.welcomeWanted = time.Now()
	return m.welcomeWanted
}

// needHeads has the follower keep the key fresh until the result is called.
func (m *Member) needHeads() (done func()) {
	add := func(n int) {
		defer m.wakeFollower()
		m.mu.Lock()
		defer m.mu.Unlock()
		m.headUsers += n
	}
	add(1)
	return func() { add(-1) }
}

func (m *Member) wakeFollower() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}
