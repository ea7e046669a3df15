package member

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

// requestTimeout is how long a lost request or answer holds things up.
const requestTimeout = 3 * time.Second

// askUntilAnswered asks for an epoch, or with 0 for the current one and the path.
func (m *Member) askUntilAnswered(ctx context.Context, epoch uint64) (welcome, error) {
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	var last error
	for backoff := (retry.Backoff{Max: maxRetryDelay}); ; {
		w, err := m.ask(ctx, epoch)
		if !errors.Is(err, ErrUnreachable) {
			return w, err
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if expired := backoff.Wait(ctx); expired != nil {
			return w, ask.GaveUp(m.conn, last, expired)
		}
	}
}

func (m *Member) ask(ctx context.Context, epoch uint64) (welcome, error) {
	m.mu.Lock()
	w := welcome{asked: time.Now(), known: m.tracker.key.Position}
	m.mu.Unlock()
	q := &rekey.Request{Group: m.config.Group, Member: m.config.Name, PublicKey: m.config.Identity.PublicKey(), Known: w.known, Epoch: epoch}
	_, _ = rand.Read(q.Nonce[:]) // never fails

	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	subject := m.config.Namespace.Subject(events.TopicAskWelcome, q.Group)
	reply, err := m.conn.RequestWithContext(ctx, subject, q.Encode())
	switch {
	case errors.Is(err, nats.ErrConnectionClosed):
		return w, fmt.Errorf("%w: %w", ErrClosed, err)
	case err != nil:
		return w, fmt.Errorf("%w: no answer on %s: %w", ErrUnreachable, subject, err)
	}
	w.Welcome, err = m.openAnswer(q, reply.Data)
	return w, err
}

func (m *Member) openAnswer(q *rekey.Request, message []byte) (*rekey.Welcome, error) {
	kind := signed.Welcome
	if signed.KindOf(message) == signed.Refusal {
		kind = signed.Refusal
	}
	body, err := m.verifier.Open(kind, q.Encode(), message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w; check that the trusted key is this deployment's", ErrForged, err)
	}
	if kind == signed.Refusal {
		return nil, refused(q, body)
	}
	w, err := m.config.Identity.OpenWelcome(q, body)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrForged, err)
	}
	return w, nil
}

func refused(q *rekey.Request, body []byte) error {
	refusal, err := rekey.ParseRefusal(body)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrForged, err)
	}
	switch refusal.Reason {
	case rekey.NotMember:
		return fmt.Errorf("%w: group %s has no member %q with key_id %s", ErrNotMember, q.Group, q.Member, q.PublicKey.KeyID())
	case rekey.NotEntitled:
		return fmt.Errorf("%w: epoch %d of group %s is from before %q joined with this identity", ErrNotEntitled, q.Epoch, q.Group, q.Member)
	case rekey.MasterRetired:
		return fmt.Errorf("%w: the master secret of epoch %d of group %s was destroyed", ErrNotEntitled, q.Epoch, q.Group)
	case rekey.NoSuchEpoch:
		return fmt.Errorf("%w: group %s is at epoch %d, and has no epoch %d", ErrForged, q.Group, refusal.Head.Epoch, q.Epoch)
	}
	return fmt.Errorf("%w: the one that answered is behind", ErrUnreachable)
}
