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

// requestTimeout is how long to wait for an answer before asking again.
const requestTimeout = 3 * time.Second

// askUntilAnswered repeats an attempt through outages, and through up to maxBad answers
// in a row that fail their check.
func (m *Member) askUntilAnswered(ctx context.Context, maxBad int, attempt func(context.Context) (welcome, error)) (welcome, error) {
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	var last error
	var bad int
	for backoff := (retry.Backoff{Max: maxRetryDelay}); ; {
		w, err := attempt(ctx)
		if bad++; !errors.Is(err, errBadAnswer) {
			bad = 0
		}
		if bad == maxBad || bad == 0 && !errors.Is(err, ErrUnreachable) {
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

// errBadAnswer is an ErrForged about a coordinator's answer, and not about the caller's data.
var errBadAnswer = fmt.Errorf("the answer is %w", ErrForged)

var errJoinLost = errors.New("the history differs: the log has lost the epoch that the member held")

// ask asks once for an epoch, or with 0 for the current one and the path.
func (m *Member) ask(ctx context.Context, epoch uint64) (welcome, error) {
	m.mu.Lock()
	known := m.tracker.key.Position
	if epoch == 0 {
		m.tracker.latestAnswered = 0
	}
	m.mu.Unlock()
	return m.askFrom(ctx, epoch, known)
}

func (m *Member) askFrom(ctx context.Context, epoch uint64, known rekey.Position) (welcome, error) {
	w := welcome{asked: time.Now(), known: known}
	q := &rekey.Request{
		Group: m.config.Group, Member: m.config.Name, PublicKey: m.config.Identity.PublicKey(), Known: known, Epoch: epoch,
		// Two blocks fit in memory, so reading across the end of one fetches neither twice.
		Block: uint64(min(max(m.config.KeepEpochs/2, 1), rekey.MaxBlock)),
	}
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
	if w.Welcome, err = m.openAnswer(q, reply.Data); errors.Is(err, ErrNotMember) {
		m.change(m.tracker.markRemoved)
		m.wakeFollower()
	}
	return w, err
}

func (m *Member) openAnswer(q *rekey.Request, message []byte) (*rekey.Welcome, error) {
	kind := signed.Welcome
	if signed.KindOf(message) == signed.Refusal {
		kind = signed.Refusal
	}
	body, err := m.verifier.Open(kind, q.Encode(), message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadAnswer, err)
	}
	if kind == signed.Refusal {
		return nil, m.refused(q, body)
	}
	w, err := m.config.Identity.OpenWelcome(q, body)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadAnswer, err)
	}
	return w, nil
}

func (m *Member) refused(q *rekey.Request, body []byte) error {
	refusal, err := rekey.ParseRefusal(body)
	if err == nil && refusal.Head.Group != q.Group {
		err = errors.New("a refusal for another group")
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errBadAnswer, err)
	}
	switch refusal.Reason {
	case rekey.NotMember:
		err := fmt.Errorf("%w: group %s has no member %q with key_id %s", ErrNotMember, q.Group, q.Member, q.PublicKey.KeyID())
		if q.Known.Epoch > 0 && refusal.Head.Epoch <= q.Known.Epoch { // a removal would have made a later epoch
			return fmt.Errorf("%w; %w", err, errJoinLost)
		}
		return err
	case rekey.NotEntitled:
		return m.notEntitled(q.Epoch)
	case rekey.MasterRetired:
		return fmt.Errorf("%w: the master secret of epoch %d of group %s was destroyed", ErrNotEntitled, q.Epoch, q.Group)
	case rekey.NoSuchEpoch:
		m.change(func() { m.tracker.compare(refusal.Head.Position, q.Known) })
		return m.otherHistory(q.Epoch)
	}
	return fmt.Errorf("%w: the one that answered is behind", ErrUnreachable)
}
