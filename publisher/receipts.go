package publisher

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

const (
	// askAfter is how long a receipt has to come by itself. After a reconnect it may not.
	askAfter = 500 * time.Millisecond
	// keptCommits covers the receipts that come before their acknowledgement is read.
	keptCommits = 32
)

// A listener hears one group's receipts for all the calls that are waiting on it.
type listener struct {
	group string
	sub   *nats.Subscription
	users int // guarded by Publisher.mu

	mu     sync.Mutex
	recent [][]events.Receipt
	heard  chan struct{} // closed when recent grows
}

func (p *Publisher) listen(group string) (l *listener, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l = p.listeners[group]; l == nil {
		l = &listener{group: group, heard: make(chan struct{})}
		hear := func(m *nats.Msg) { l.hear(p.client.Verifier, m.Data) }
		if l.sub, err = p.client.Conn.Subscribe(p.config.Namespace.Subject(events.TopicLiveReceipts, group), hear); err != nil {
			return nil, err
		}
		p.listeners[group] = l
	}
	l.users++
	return l, nil
}

func (p *Publisher) release(l *listener) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l.users--; l.users == 0 {
		delete(p.listeners, l.group)
		_ = l.sub.Unsubscribe() // fails only on a closed connection
	}
}

func (l *listener) hear(verifier *signed.Verifier, message []byte) {
	if verifier != nil {
		if _, err := verifier.OpenJSON(signed.Receipts, nil, message); err != nil {
			return
		}
	}
	var commit events.Receipts
	if json.Unmarshal(message, &commit) != nil || commit.Group != l.group {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.recent = append(l.recent[max(0, len(l.recent)-keptCommits+1):], commit.Receipts)
	close(l.heard)
	l.heard = make(chan struct{})
}

// find returns the receipt, or else a channel that says when to look again.
func (l *listener) find(seq uint64) (events.Receipt, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, receipts := range l.recent {
		if i, ok := slices.BinarySearchFunc(receipts, seq, func(r events.Receipt, seq uint64) int { return cmp.Compare(r.Seq, seq) }); ok {
			return receipts[i], nil
		}
	}
	return events.Receipt{}, l.heard
}

// outcome takes the receipt from whichever has it first: the listener or a coordinator.
func (p *Publisher) outcome(ctx context.Context, l *listener, seq uint64) (Result, error) {
	asking, stopAsking := context.WithCancel(ctx)
	defer stopAsking()
	var answer events.Receipt
	answered := make(chan error, 1)
	go func() {
		err := retry.Pause(asking, askAfter)
		if err == nil {
			answer, err = p.askReceipt(asking, l.group, ask.Question{Seq: seq})
		}
		answered <- err
	}()
	for {
		receipt, again := l.find(seq)
		if again == nil {
			return p.firstOutcome(ctx, l.group, receipt)
		}
		select {
		case <-again:
		case err := <-answered:
			if err != nil {
				return Result{}, err
			}
			return p.firstOutcome(ctx, l.group, answer)
		}
	}
}

func (p *Publisher) firstOutcome(ctx context.Context, group string, receipt events.Receipt) (Result, error) {
	if receipt.Outcome != events.Duplicate {
		return Result{Receipt: receipt}, nil
	}
	first, err := p.askReceipt(ctx, group, ask.Question{Seq: receipt.First, Repeat: receipt.Seq})
	if problem, ok := errors.AsType[*ask.Problem](err); ok && problem.Code == ask.IDReused {
		return Result{}, fmt.Errorf("%w: %w", ErrIDReused, problem)
	}
	return Result{Receipt: first, Repeated: true}, err
}

func (p *Publisher) askReceipt(ctx context.Context, group string, q ask.Question) (events.Receipt, error) {
	subject := p.config.Namespace.Subject(events.TopicAskReceipt, group)
	return ask.Until[events.Receipt](ctx, p.client, signed.Receipt, subject, q)
}
