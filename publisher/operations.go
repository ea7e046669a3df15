package publisher

import (
	"context"

	"github.com/keygrove/keygrove/events"
)

// Join adds a member, who can read from the result's Epoch on. With a zero key id,
// the member can fetch no key until a refresh gives it one.
func (p *Publisher) Join(ctx context.Context, group, member string, key events.KeyID, options ...Option) (Result, error) {
	return p.do(ctx, group, events.Event{Op: events.OpJoin, Member: member, KeyID: key}, options)
}

// Leave removes a member, who cannot read the result's Epoch or any later one.
func (p *Publisher) Leave(ctx context.Context, group, member string, options ...Option) (Result, error) {
	return p.do(ctx, group, events.Event{Op: events.OpLeave, Member: member}, options)
}

// Refresh renews a member's secrets. [WithKeyID] also locks its old identity out.
func (p *Publisher) Refresh(ctx context.Context, group, member string, options ...Option) (Result, error) {
	return p.do(ctx, group, events.Event{Op: events.OpRefresh, Member: member}, options)
}

// Reweigh changes how likely a member is thought to leave. No key changes.
func (p *Publisher) Reweigh(ctx context.Context, group, member string, weight events.Weight, options ...Option) (Result, error) {
	return p.do(ctx, group, events.Event{Op: events.OpReweigh, Member: member, Weight: weight}, options)
}

// Rotate gives the same members a new group key.
func (p *Publisher) Rotate(ctx context.Context, group string, options ...Option) (Result, error) {
	return p.do(ctx, group, events.Event{Op: events.OpRotate}, options)
}

// Configure changes the settings that are not zero, from the next event on.
func (p *Publisher) Configure(ctx context.Context, group string, settings events.Settings, options ...Option) (Result, error) {
	return p.do(ctx, group, events.Event{Op: events.OpConfigure, Settings: settings}, options)
}

func (p *Publisher) do(ctx context.Context, group string, e events.Event, options []Option) (Result, error) {
	for _, option := range options {
		option(&e)
	}
	return p.Publish(ctx, group, e)
}

// An Option sets an optional field of an event.
type Option func(*events.Event)

// WithWeight says how likely a joining member is to leave.
func WithWeight(w events.Weight) Option { return func(e *events.Event) { e.Weight = w } }

// WithKeyID gives a refreshed member a new identity.
func WithKeyID(key events.KeyID) Option { return func(e *events.Event) { e.KeyID = key } }

// WithID makes the call safe to repeat, even from another process: all calls with one
// group and id get the outcome of the first. Another change needs another id.
func WithID(id string) Option { return func(e *events.Event) { e.ID = id } }

// WithActor records who asked for the change.
func WithActor(actor string) Option { return func(e *events.Event) { e.Actor = actor } }

// WithReason records why the change is made.
func WithReason(reason string) Option { return func(e *events.Event) { e.Reason = reason } }
