package coordinator

import (
	"context"
	"errors"
	"slices"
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
		c.recordAnswer(q, refusalLabels[reason], nil)
		return c.signer.Sign(signed.Refusal, m.Data, rekey.Refusal{Head: w.Head, Reason: reason}.Encode())
	}
	body, err := w.Seal(q)
	if err != nil {
		c.recordAnswer(q, "malformed", nil)
		return nil
	}
	c.recordAnswer(q, "granted", &w)
	return c.signer.Sign(signed.Welcome, m.Data, body)
}

const granted rekey.Reason = 0

var refusalLabels = map[rekey.Reason]string{
	rekey.Behind: "behind", rekey.NotMember: "not_member", rekey.NotEntitled: "not_entitled",
	rekey.NoSuchEpoch: "no_such_epoch", rekey.MasterRetired: "master_retired",
}

// welcome returns the head to answer with, and keys only if they are granted.
func (c *Coordinator) welcome(ctx context.Context, q *rekey.Request) (rekey.Welcome, rekey.Reason) {
	w, reason, err := c.currentWelcome(ctx, q)
	switch {
	case err != nil:
	case reason == rekey.NotMember:
		if err = c.checkNoWaitingJoin(ctx, q, w.Head.Through); err == nil {
			w.Forked, _ = c.isForked(ctx, q, w.Head.Position) // only for the report
		}
	default:
		w.Forked, err = c.isForked(ctx, q, w.Head.Position)
	}
	if err == nil && reason == granted && q.Epoch != 0 {
		reason, err = c.addPastKeys(ctx, q, &w)
	}
	if err != nil {
		return rekey.Welcome{Head: rekey.Head{Group: q.Group, Time: time.Now()}}, rekey.Behind
	}
	if w.Forked {
		// Anyone who knows a member's public key can claim this, so it stops nothing.
		c.metrics.forkReports.Inc()
		c.logger.Warn("a member claims an epoch that this log does not have", zap.String("group", q.Group), zap.Uint64("epoch", q.Known.Epoch))
	}
	return w, reason
}

// currentWelcome is the part of an answer that comes from the state.
func (c *Coordinator) currentWelcome(ctx context.Context, q *rekey.Request) (w rekey.Welcome, reason rekey.Reason, err error) {
	keyID := q.PublicKey.KeyID()
	err = c.View(ctx, func(l *ledger.Ledger, confirmed time.Time) (err error) {
		g := l.State().Group(q.Group)
		w.Head = headOf(l, q.Group, confirmed)
		var member projection.Member
		if member, reason = entitlement(g, q, keyID); reason != granted {
			return nil
		}
		w.Since = member.Since
		w.Recovered = slices.ContainsFunc(l.Installations(), func(in ledger.Installation) bool { return in.Recovery })
		if q.Epoch == 0 {
			if w.Path, err = l.Sender(g).Path(*c.masters.Load(), member.Leaf); err != nil {
				return err
			}
		}
		w.Key, err = l.Sender(g).EpochKey(*c.masters.Load())
		return err
	})
	return w, reason, err
}

// isForked reports whether the epoch that a member holds is missing from the log. It compares
// only as much of the context as a receipt has, so that a member can ask about a receipt.
func (c *Coordinator) isForked(ctx context.Context, q *rekey.Request, inLog rekey.Position) (bool, error) {
	if q.Known.Epoch == 0 {
		return false, nil
	}
	if q.Known.Epoch < inLog.Epoch {
		stored, err := c.findEpoch(ctx, epochName{q.Group, q.Known.Epoch})
		if err != nil {
			return false, err
		}
		inLog = stored.event.Position(c.signer.Origin.Deployment)
	}
	return q.Known.Epoch != inLog.Epoch || events.Digest(q.Known.Context[:]) != events.Digest(inLog.Context[:]), nil
}

// addPastKeys replaces the current key by the one asked for, and adds the rest of its block.
func (c *Coordinator) addPastKeys(ctx context.Context, q *rekey.Request, w *rekey.Welcome) (reason rekey.Reason, err error) {
	block := max(q.Block, 1)
	start := q.Epoch - q.Epoch%block
	first, last := max(start, w.Since, 1), min(start+block-1, w.Head.Epoch)
	c.readAhead(ctx, q.Group, first, last)
	for epoch := first; epoch <= last; epoch++ {
		if name := (epochName{q.Group, epoch}); epoch != q.Epoch && c.isCached(name) {
			if key, err := c.findEpochKey(ctx, name); err == nil {
				w.Others = append(w.Others, key)
			}
		}
	}
	if q.Epoch != w.Head.Epoch {
		w.Key, err = c.findEpochKey(ctx, epochName{q.Group, q.Epoch})
	}
	if _, destroyed := errors.AsType[*rekey.MissingMasterError](err); destroyed {
		return rekey.MasterRetired, nil
	} else if errors.Is(err, errEmptyEpoch) {
		return rekey.NotEntitled, nil
	}
	return granted, err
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
