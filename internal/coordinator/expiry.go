package coordinator

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
)

// Enrolled members renew with the leader, which keeps that in memory only. It removes one
// only after a whole timeout in which it would have heard a renewal.

const (
	expiryInterval = 250 * time.Millisecond
	// maxCheckGap is the longest time between two good checks that is not an outage.
	maxCheckGap = 2 * time.Second
)

// An enrolment is a member that enrolled itself.
type enrolment struct{ group, member string }

type renewal struct {
	at time.Time
	// timeout is the group's. promised is what the member was last told, and paces itself by.
	timeout, promised time.Duration
}

// renewals are the last renewal of each enrolment.
type renewals struct {
	mu   sync.Mutex
	last map[enrolment]renewal
}

// renew returns the group's timeout, or zero for an enrolment that it does not have.
func (rs *renewals) renew(e enrolment, now time.Time) time.Duration {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r, ok := rs.last[e]
	if ok {
		rs.last[e] = renewal{now, r.timeout, r.timeout}
	}
	return r.timeout
}

// takeExpired keeps just the enrolments that have timeouts, and takes out those that are
// overdue. A timeout runs from no earlier than start.
func (rs *renewals) takeExpired(timeouts map[enrolment]time.Duration, start, now time.Time) (expired []enrolment) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	next := make(map[enrolment]renewal, len(timeouts))
	for e, timeout := range timeouts {
		r, known := rs.last[e]
		if r.timeout = timeout; !known {
			r.at = now
		}
		if min(now.Sub(r.at), now.Sub(start)) > max(r.timeout, r.promised) {
			expired = append(expired, e)
		} else {
			next[e] = r
		}
	}
	rs.last = next
	return expired
}

// answerRenewal trusts the subject to name the sender's service: the server's permissions see to that.
func (c *Coordinator) answerRenewal(m *nats.Msg) {
	if !c.leads() || !c.mayReplyTo(m.Reply) {
		return
	}
	names, _ := c.config.Namespace.Group(events.TopicRenew, m.Subject)
	group, service, _ := strings.Cut(names, ".")
	var answer ask.Renewal
	if member := string(m.Data); strings.HasPrefix(member, service+"/") {
		answer.Timeout = events.Duration(c.renewals.renew(enrolment{group, member}, time.Now()))
	}
	if data, err := json.Marshal(answer); err == nil {
		_ = m.Respond(data) // the member renews again
	}
}

// expireEnrolments removes the enrolled members that have gone silent.
func (c *Coordinator) expireEnrolments(ctx context.Context) {
	var listeningSince, checked time.Time
	var reconnects uint64
	c.whileLeading(ctx, health.Expire, expiryInterval, func() error {
		now := time.Now()
		timeouts, err := c.enrolments(ctx)
		if err == nil && len(timeouts) > 0 {
			err = c.checkRenewalsArrive(ctx)
		}
		if err != nil {
			checked = time.Time{}
			return err
		}
		if n := c.requestJS.Conn().Stats().Reconnects; n != reconnects || time.Since(checked) > maxCheckGap {
			reconnects, listeningSince = n, time.Now()
		}
		checked = time.Now()
		// This does not wait for the commit, since the delay would count as an outage.
		// A leave that has not been committed after another timeout is stored again.
		if expired := c.renewals.takeExpired(timeouts, listeningSince, now); len(expired) > 0 {
			_, err = c.store(ctx, c.leavesOf(expired))
		}
		return err
	})
}

// enrolments returns each one's timeout.
func (c *Coordinator) enrolments(ctx context.Context) (map[enrolment]time.Duration, error) {
	timeouts := map[enrolment]time.Duration{}
	err := c.state.Load().read(ctx, func(l *ledger.Ledger) error {
		for g, member := range l.State().Replicas() {
			timeouts[enrolment{g.Name, member}] = g.Settings.ReplicaTimeout
		}
		return nil
	})
	return timeouts, err
}

// checkRenewalsArrive sends a renewal through the server. Once it is answered, those that
// came before it have been counted.
func (c *Coordinator) checkRenewalsArrive(ctx context.Context) error {
	if !c.hasQuorum() {
		return errOutage
	}
	ctx, cancel := context.WithTimeout(ctx, maxCheckGap)
	defer cancel()
	if _, err := c.requestJS.Conn().RequestWithContext(ctx, ask.RenewalSubject(c.config.Namespace, events.NoGroup, events.NoGroup), nil); err != nil {
		return fmt.Errorf("renewals do not arrive: %w", err)
	}
	return nil
}

func (c *Coordinator) leavesOf(expired []enrolment) (leaves []change) {
	for _, e := range expired {
		service, _, _ := strings.Cut(e.member, "/")
		leave := events.Event{Op: events.OpLeave, Member: e.member, Actor: actor, Reason: "replica timed out"}
		leaves = append(leaves, change{c.config.Namespace.ExpirySubject(e.group, service), leave})
	}
	return leaves
}
