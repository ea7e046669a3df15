package member

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/publisher"
)

const (
	// A replica renews this many times in each timeout, so that it can lose a few renewals.
	renewalsPerTimeout = 4
	minRenewalInterval = 250 * time.Millisecond
	maxRenewalInterval = 5 * time.Second
	// leaveTimeout bounds Close. A leave that is lost only makes the replica expire instead.
	leaveTimeout = 3 * time.Second
	// serviceFullPause is the time between joins while a service has too many replicas. The log
	// keeps every attempt.
	serviceFullPause = 30 * time.Second
)

// Enrol joins the group as a new replica of a service, and follows it as [Follow] does. It
// needs that service's credentials, and a Config without Name and Identity: the name is the
// service's, a slash and random text, and the identity exists only in memory.
//
// The replica leaves when it is closed. If it is silent for the group's replica timeout it is
// removed, and if it is alive after all it joins again. A removal by a publisher is final.
func Enrol(ctx context.Context, nc *nats.Conn, service string, config Config) (m *Member, err error) {
	if config.Name != "" || config.Identity != nil {
		return nil, errors.New("member: Enrol makes the Name and the Identity, so the Config must have neither")
	}
	config.Name = service + "/" + strings.ToLower(rand.Text()[:16])
	if config.Identity, err = GenerateIdentity(MLKEM768X25519); err != nil {
		return nil, err
	}
	if err := cmp.Or(events.CheckService(service), config.check()); err != nil {
		return nil, err
	}
	r := &replica{service: service, config: config}
	if r.publisher, err = publisher.New(nc, publisher.Config{TrustSet: config.TrustSet, Trust: config.Trust, Namespace: config.Namespace, Service: service}); err != nil {
		return nil, err
	}
	ctx, cancel := retry.Deadline(ctx, DefaultTimeout)
	defer cancel()
	if err := r.join(ctx); err != nil {
		return nil, err
	}
	if m, err = follow(ctx, nc, config, r); err != nil {
		r.leave()
	}
	return m, err
}

// A replica publishes one enrolled member's joins and its leave.
type replica struct {
	service    string
	config     Config
	publisher  *publisher.Publisher
	enrolments atomic.Uint64
	// pendingID is that of a join whose outcome is unknown. Under a new id, the next
	// attempt would be rejected if the first had succeeded.
	pendingID string
	left      sync.Once
}

func (r *replica) join(ctx context.Context) error {
	_, err := r.publisher.Join(ctx, r.config.Group, r.config.Name, r.config.Identity.KeyID(), publisher.WithID(r.pendingID))
	rejection, rejected := errors.AsType[*events.Rejection](err)
	pending, isPending := errors.AsType[*publisher.PendingError](err)
	if isPending {
		r.pendingID = pending.ID
	} else if err == nil || rejected {
		r.pendingID = ""
	}
	kind := ErrUnreachable
	switch {
	case err == nil:
		r.enrolments.Add(1)
		return nil
	case isPending && errors.Is(err, ask.ErrForbidden):
		return fmt.Errorf("cannot enrol as service %s in group %s: %w", r.service, r.config.Group, pending.Err)
	case rejected && rejection.Code != events.CodeTooManyReplicas:
		kind = ErrNotMember
	case errors.Is(err, signed.ErrSignature):
		kind = errBadAnswer
	case errors.Is(err, nats.ErrConnectionClosed):
		kind = ErrClosed
	}
	return fmt.Errorf("%w: %q cannot enrol in group %s: %w", kind, r.config.Name, r.config.Group, err)
}

func (r *replica) leave() {
	r.left.Do(func() {
		ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
		defer cancel()
		_, _ = r.publisher.Leave(ctx, r.config.Group, r.config.Name)
	})
}

// askForWelcome asks once for the current key. A replica that gets "not a member" cannot
// tell whether it expired or was removed, so it joins again, and the log decides whether it may.
func (m *Member) askForWelcome(ctx context.Context) (welcome, error) {
	for {
		w, err := m.ask(ctx, 0)
		if m.replica == nil || !errors.Is(err, ErrNotMember) {
			return w, err
		}
		if err := m.replica.join(ctx); err != nil {
			if _, full := errors.AsType[*events.Rejection](err); full && errors.Is(err, ErrUnreachable) {
				m.change(func() { m.failure = err })
				_ = retry.Pause(ctx, serviceFullPause)
			}
			return w, err
		}
	}
}

// renew shows the leader that the replica is alive, until ctx is done.
func (m *Member) renew(ctx context.Context) {
	subject := ask.RenewalSubject(m.config.Namespace, m.config.Group, m.replica.service)
	for interval, sent := minRenewalInterval, time.Now(); retry.Pause(ctx, interval-time.Since(sent)) == nil; {
		sent = time.Now()
		attempt, cancel := context.WithTimeout(ctx, interval)
		reply, err := m.conn.RequestWithContext(attempt, subject, []byte(m.config.Name))
		cancel()
		var answer ask.Renewal
		switch {
		case err != nil || json.Unmarshal(reply.Data, &answer) != nil:
			// The next renewal comes at the usual time.
		case answer.Timeout == 0:
			m.wantWelcome()
		default:
			interval = min(max(time.Duration(answer.Timeout)/renewalsPerTimeout, minRenewalInterval), maxRenewalInterval)
		}
	}
}
