package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// answerWelcome is silent on a request that is malformed, or that came on another
// group's subject: credentials are limited by subject.
func (c *Coordinator) answerWelcome(ctx context.Context, m *nats.Msg) []byte {
	q, err := rekey.ParseRequest(m.Data)
	if err != nil || m.Subject != c.config.Namespace.Subject(events.TopicAskWelcome, q.Group) {
		c.metrics.welcomed("malformed")
		return nil
	}
	w, reason := c.welcome(ctx, q)
	if reason != granted {
		c.metrics.welcomed(refusalLabels[reason])
		return c.signer.Sign(signed.Refusal, m.Data, rekey.Refusal{Head: w.Head, Reason: reason}.Encode())
	}
	body, err := w.Seal(q)
	if err != nil {
		c.metrics.welcomed("malformed")
		return nil
	}
	c.metrics.welcomed("granted")
	return c.signer.Sign(signed.Welcome, m.Data, body)
}

const granted rekey.Reason = 0

var refusalLabels = map[rekey.Reason]string{
	rekey.Behind: "behind", rekey.NotMember: "not_member", rekey.NotEntitled: "not_entitled",
	rekey.NoSuchEpoch: "no_such_epoch", rekey.MasterRetired: "master_retired",
}

// welcome returns the head to answer with, and keys only if they are granted.
func (c *Coordinator) welcome(ctx context.Context, q *rekey.Request) (w rekey.Welcome, reason rekey.Reason) {
	keyID, forked := q.PublicKey.KeyID(), false
	err := c.View(ctx, func(l *ledger.Ledger, confirmed time.Time) (err error) {
		g := l.State().Group(q.Group)
		w.Head = headOf(l, q.Group, confirmed)
		var member projection.Member
		if member, reason = entitlement(g, q, keyID); reason != granted {
			return nil
		}
		forked = q.Known.Epoch > g.Epoch || q.Known.Epoch == g.Epoch && q.Known != w.Head.Position
		w.Since = member.Since
		if q.Epoch == 0 {
			if w.Path, err = l.Sender(g).Path(*c.masters.Load(), member.Leaf); err != nil {
				return err
			}
		}
		w.Key, err = l.Sender(g).EpochKey(*c.masters.Load())
		return err
	})
	if err == nil && reason == granted && q.Epoch != 0 && q.Epoch != w.Key.Epoch {
		w.Key, err = c.findEpochKey(ctx, q.Group, q.Epoch)
		if _, ok := errors.AsType[*rekey.MissingMasterError](err); ok {
			return rekey.Welcome{Head: w.Head}, rekey.MasterRetired
		}
	}
	if err != nil {
		return rekey.Welcome{Head: rekey.Head{Group: q.Group, Time: time.Now()}}, rekey.Behind
	}
	if forked {
		// Anyone who knows a member's public key can claim this, so it stops nothing.
		c.metrics.forkReports.Inc()
		c.logger.Warn("a member claims an epoch that this log does not have", zap.String("group", q.Group), zap.Uint64("epoch", q.Known.Epoch))
	}
	return w, reason
}

// entitlement gives an unknown group, an unknown member and a wrong key one refusal.
func entitlement(g *projection.Group, q *rekey.Request, keyID events.KeyID) (projection.Member, rekey.Reason) {
	if g == nil {
		return projection.Member{}, rekey.NotMember
	}
	member, ok := g.Member(q.Member)
	switch {
	case !ok || member.KeyID != keyID:
		return member, rekey.NotMember
	case q.Epoch > g.Epoch:
		return member, rekey.NoSuchEpoch
	case q.Epoch != 0 && q.Epoch < member.Since:
		return member, rekey.NotEntitled
	}
	return member, granted
}

func headOf(l *ledger.Ledger, group string, confirmed time.Time) rekey.Head {
	head := rekey.Head{Group: group, Through: l.Membership().Seq, Time: confirmed}
	if g := l.State().Group(group); g != nil {
		head.Position = l.Sender(g).Position()
	}
	return head
}
