// Package publisher changes who is in a group, and tells the caller what came of it.
//
// Each call stores one event and waits for its receipt. It retries through lost
// connections and restarts, and the event's id keeps a retry from being applied twice.
// A call whose context has no deadline gives up after [DefaultTimeout].
package publisher

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/trust"
)

// DefaultTimeout bounds a call whose context has no deadline.
const DefaultTimeout = 30 * time.Second

// A Config describes a Publisher. Its zero value works.
type Config struct {
	// TrustSet is the coordinator's public keys. Without it, receipts are taken on the
	// word of whoever may publish them.
	TrustSet trust.Set
	// Trust stands in for TrustSet until the deployment's first signing key is replaced.
	Trust     trust.Key
	Namespace events.Namespace
	// Actor is recorded in each event that names none.
	Actor string
}

// A Publisher is safe for concurrent use. It holds nothing between calls, so it needs
// no closing. Calls that overlap are applied in no particular order.
type Publisher struct {
	config Config
	client ask.Client

	mu        sync.Mutex
	listeners map[string]*listener // by group
}

// New returns a Publisher on a connection, which stays the caller's to close.
func New(nc *nats.Conn, config Config) (*Publisher, error) {
	if nc == nil {
		return nil, errors.New("publisher: no connection")
	}
	if err := config.Namespace.Check(); err != nil {
		return nil, err
	}
	p := &Publisher{config: config, client: ask.Client{Conn: nc}, listeners: map[string]*listener{}}
	if keys := cmp.Or(config.TrustSet, config.Trust.Set()); keys != (trust.Set{}) {
		p.client.Verifier = new(signed.NewVerifier(keys, config.Namespace))
	}
	return p, nil
}

// A Result is what became of an event.
type Result struct {
	// Receipt is that of the first event with this ID, so it is never a duplicate's.
	events.Receipt
	// Repeated says that the ID had been published before, by the caller or by a retry.
	Repeated bool   `json:"repeated,omitzero"`
	ID       string `json:"id,omitzero"`
}

// Publish stores an event, under a new UUID if it has no ID, and waits for its outcome.
//
// An [*events.Rejection], [ErrNotStored] or [ErrIDReused] means that nothing changed. A
// [*PendingError] means that the outcome is not known yet.
func (p *Publisher) Publish(ctx context.Context, group string, e events.Event) (Result, error) {
	data, err := p.encode(group, &e)
	if err != nil {
		return Result{}, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	// Listening comes first, since a receipt can outrun the acknowledgement.
	l, err := p.listen(group)
	if err != nil {
		return Result{}, notStored(err)
	}
	defer p.release(l)

	seq, err := p.store(ctx, group, e.ID, data)
	if err != nil {
		return Result{}, err
	}
	result, err := p.outcome(ctx, l, seq)
	if errors.Is(err, ErrIDReused) {
		return Result{}, err
	} else if err != nil {
		return Result{}, &PendingError{ID: e.ID, Seq: seq, Err: err}
	}
	result.ID = e.ID
	return result, result.Err()
}

// Submit is Publish without the wait: it returns the stored event's sequence, for
// [Publisher.Await]. It works while no coordinator runs.
func (p *Publisher) Submit(ctx context.Context, group string, e events.Event) (uint64, error) {
	data, err := p.encode(group, &e)
	if err != nil {
		return 0, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	return p.store(ctx, group, e.ID, data)
}

// Await returns the outcome of a stored event, however old, as Publish does.
func (p *Publisher) Await(ctx context.Context, group string, seq uint64) (Result, error) {
	if err := events.CheckGroup(group); err != nil {
		return Result{}, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	receipt, err := p.askReceipt(ctx, group, ask.Question{Seq: seq})
	if err != nil {
		return Result{}, err
	}
	result, err := p.firstOutcome(ctx, group, receipt)
	if err != nil {
		return Result{}, err
	}
	return result, result.Err()
}

func (p *Publisher) encode(group string, e *events.Event) ([]byte, error) {
	if err := events.CheckGroup(group); err != nil {
		return nil, err
	}
	if e.ID == "" {
		e.ID = uuid.NewString()
	}
	if e.Actor == "" {
		e.Actor = p.config.Actor
	}
	return e.Encode()
}

// Status returns a group's committed state.
func (p *Publisher) Status(ctx context.Context, group string) (events.Status, error) {
	return p.MemberStatus(ctx, group, "")
}

// MemberStatus is Status with the record of one member, which is nil for a non-member.
func (p *Publisher) MemberStatus(ctx context.Context, group, member string) (events.Status, error) {
	if err := events.CheckGroup(group); err != nil {
		return events.Status{}, err
	}
	if member != "" {
		if err := events.CheckMember(member); err != nil {
			return events.Status{}, err
		}
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	subject := p.config.Namespace.Subject(events.TopicAskStatus, group)
	return ask.Until[events.Status](ctx, p.client, signed.Status, subject, ask.Question{Member: member})
}
