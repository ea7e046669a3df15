package publisher

import (
	"cmp"
	"context"
	"encoding/json"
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
	// askAfter is how long to listen for a receipt before also asking for it. One can be missed in
	// a reconnect.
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
func (l *listener) find(q ask.Question) (events.Receipt, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, receipts := range l.recent {
		if i, ok := slices.BinarySearchFunc(receipts, q.Seq, bySeq); ok && receipts[i].Digest == q.Digest {
			return receipts[i], nil
		}
	}
	return events.Receipt{}, l.heard
}

func bySeq(r events.Receipt, seq uint64) int { return cmp.Compare(r.Seq, seq) }

// outcome takes the receipt from whichever has it first: the listener or a coordinator.
func (p *Publisher) outcome(ctx context.Context, l *listener, q ask.Question) (Result, error) {
	asking, stopAsking := context.WithCancel(ctx)
	defer stopAsking()
	var answer events.Receipt
	answered := make(chan error, 1)
	go func() {
		err := retry.Pause(asking, askAfter)
		if err == nil {
			answer, err = p.client.Receipt(asking, p.config.Namespace, l.group, q)
		}
		answered <- err
	}()
	for {
		receipt, again := l.find(q)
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
	first, err := p.client.Receipt(ctx, p.config.Namespace, group, ask.FirstOf(receipt))
	if ask.IDReused.Is(err) {
		return Result{}, fmt.Errorf("%w: %w", ErrIDReused, err)
	}
	return Result{Receipt: first, Repeated: true}, err
}
