// Package publisher changes who is in a group, and returns the outcome of each change.
//
// Each call stores one event and waits for the receipt of exactly those bytes. It retries
// through lost connections, restarts and a server that loses what it acknowledged, and
// the event's id keeps a retry from being applied twice.
// A call whose context has no deadline gives up after [DefaultTimeout].
package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/recent"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/trust"
)

// DefaultTimeout bounds a call whose context has no deadline.
const DefaultTimeout = 30 * time.Second

// A Config describes a Publisher. Its zero value works.
type Config struct {
	// TrustSet is the coordinator's public keys. Set it: without it, receipts are not
	// checked, and whoever may publish one can make a call report success.
	TrustSet trust.Set
	// Trust can be given in place of TrustSet, and works until the deployment's first signing key
	// is replaced.
	Trust     trust.Key
	Namespace events.Namespace
	// Actor is recorded in each event that names none.
	Actor string
	// Service, if set, publishes with a service's rights, which are to add and remove its
	// own replicas. Package member's Enrol does that for you.
	Service string
}

// A Publisher is safe for concurrent use. It needs no closing. Calls that overlap are
// applied in no particular order.
type Publisher struct {
	config Config
	client ask.Client

	mu        sync.Mutex
	listeners map[string]*listener // by group
	submitted recent.Map[position, submission]
}

// New returns a Publisher on a connection, which stays the caller's to close.
func New(nc *nats.Conn, config Config) (*Publisher, error) {
	if nc == nil {
		return nil, errors.New("publisher: no connection")
	}
	if err := config.Namespace.Check(); err != nil {
		return nil, err
	}
	if config.Service != "" {
		if err := events.CheckService(config.Service); err != nil {
			return nil, err
		}
	}
	p := &Publisher{config: config, client: ask.Client{Conn: nc}, listeners: map[string]*listener{}}
	if keys := cmp.Or(config.TrustSet, config.Trust.Set()); keys != (trust.Set{}) {
		p.client.Verifier = new(signed.NewVerifier(keys, config.Namespace))
	}
	return p, nil
}

// A Result is the outcome of an event.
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
	m, err := p.encode(group, e)
	if err != nil {
		return Result{}, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	// Listening comes first, since a receipt can arrive before the acknowledgement.
	l, err := p.listen(group)
	if err != nil {
		return Result{}, notStored(err)
	}
	defer p.release(l)
	for maybeStored := false; ; maybeStored = true {
		seq, err := p.store(ctx, m, maybeStored)
		if err != nil {
			return Result{}, err
		}
		result, err := p.outcome(ctx, l, ask.Question{Seq: seq, Digest: m.digest})
		if !ask.Lost.Is(err) {
			return m.finish(seq, result, err)
		}
	}
}

// An identifier is an event's id, and the digest that its receipt carries.
type identifier struct {
	id     string
	digest events.Digest
}

// A message is an event as it is published.
type message struct {
	identifier
	subject string
	data    []byte
}

func (p *Publisher) encode(group string, e events.Event) (message, error) {
	if err := events.CheckGroup(group); err != nil {
		return message{}, err
	}
	if e.ID == "" {
		e.ID = uuid.NewString()
	}
	e.Actor = cmp.Or(e.Actor, p.config.Actor)
	ns := p.config.Namespace
	subject := ns.Subject(events.TopicMembership, group)
	if p.config.Service != "" {
		subject = ns.ServiceSubject(group, p.config.Service)
	}
	data, err := e.Encode()
	return message{identifier{e.ID, ns.Digest(subject, data)}, subject, data}, err
}

// finish turns what was learned of the event at seq into a call's results.
func (e identifier) finish(seq uint64, result Result, err error) (Result, error) {
	if errors.Is(err, ErrIDReused) {
		return Result{}, err
	} else if err != nil {
		return Result{}, &PendingError{ID: e.id, Seq: seq, Err: err}
	}
	result.ID = e.id
	if result.Repeated && result.Outcome == events.Rejected {
		// What the reason says of the group may have stopped being true since.
		return result, &events.Rejection{Code: result.Code, Reason: fmt.Sprintf("when this id was first sent, at sequence %d, %s", result.Seq, result.Reason)}
	}
	return result, result.Err()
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
