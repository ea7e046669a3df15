package publisher

import (
	"cmp"
	"context"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
)

// A position is where the server says that it stored an event.
type position struct {
	group string
	seq   uint64
}

// A submission is the event that Submit was told is at a position.
type submission struct {
	identifier
	// displaced is the id of an earlier event that the server gave the same position.
	displaced string
}

// Submit is Publish without the wait: it returns the stored event's sequence, for
// [Publisher.Await]. It works while no coordinator runs. A server can lose an event that it
// has acknowledged, so only the receipt shows that the change was made.
func (p *Publisher) Submit(ctx context.Context, group string, e events.Event) (uint64, error) {
	m, err := p.encode(group, e)
	if err != nil {
		return 0, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	seq, err := p.store(ctx, m, false)
	if err != nil {
		return 0, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	earlier, _ := p.submitted.Get(position{group, seq})
	if earlier.digest != m.digest {
		earlier.displaced = cmp.Or(earlier.displaced, earlier.id)
	}
	p.submitted.Set(position{group, seq}, submission{m.identifier, earlier.displaced})
	return seq, nil
}

// Await returns the outcome of a stored event, however old, as Publish does.
//
// For the last 32,768 events that this Publisher submitted, it returns a [*PendingError] if
// the server has lost the event. Any other sequence may have gone to another event than
// the caller means: compare the result's Digest, or publish again under the same ID.
func (p *Publisher) Await(ctx context.Context, group string, seq uint64) (Result, error) {
	if err := events.CheckGroup(group); err != nil {
		return Result{}, err
	}
	sent, _ := p.submitted.Get(position{group, seq})
	if sent.displaced != "" {
		return Result{}, &PendingError{ID: sent.displaced, Err: fmt.Errorf("the server gave sequence %d to event %q as well: publish both again", seq, sent.id)}
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	receipt, err := p.client.Receipt(ctx, p.config.Namespace, group, ask.Question{Seq: seq, Digest: sent.digest})
	if ask.Lost.Is(err) {
		return Result{}, &PendingError{ID: sent.id, Err: err}
	} else if err != nil {
		return Result{}, err
	}
	result, err := p.firstOutcome(ctx, group, receipt)
	if err != nil {
		return Result{}, err
	}
	return sent.finish(seq, result, nil)
}
