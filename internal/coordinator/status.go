package coordinator

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/projection"
)

func (c *Coordinator) groupStatus(ctx context.Context, group string, q ask.Question) (s events.Status, err error) {
	if err := events.CheckGroup(group); err != nil {
		return s, &ask.Problem{Code: ask.BadQuestion, Reason: err.Error()}
	}
	err = c.View(ctx, func(l *ledger.Ledger, _ time.Time) error {
		g := l.State().Group(group)
		if g == nil {
			g = &projection.Group{Settings: projection.DefaultSettings()}
		}
		s = events.Status{
			Group: group, Epoch: g.Epoch, Members: g.Tree.Len(), Through: l.Membership().Seq,
			Algorithm: events.Algorithm(g.Settings.Algorithm), BackwardSecrecy: g.Settings.BackwardSecrecy, MinWeight: g.Settings.MinWeight,
			History: cmp.Or(events.Duration(g.Settings.History), events.NoHistory), ReplicaTimeout: events.Duration(g.Settings.ReplicaTimeout),
		}
		if m, ok := g.Member(q.Member); ok {
			s.Member = new(memberStatus(g, m))
		}
		return nil
	})
	return s, err
}

func (c *Coordinator) status(ctx context.Context, _ string, _ ask.Question) (admin.Status, error) {
	s := admin.Status{Namespace: c.config.Namespace.String(), Coordinator: c.name, Leading: c.leads()}
	s.Coordinators = c.peers.with(c.self())
	if fault := c.damage.Load(); fault != nil {
		s.Damage = fault.Error()
	}
	if kind, err := c.keyring.Kind(); err == nil {
		s.Keyring = string(kind)
	}
	masters := *c.masters.Load()
	err := c.View(ctx, func(l *ledger.Ledger, _ time.Time) error {
		for g := range l.State().Groups() {
			s.Groups++
			s.Members += g.Tree.Len()
		}
		s.SigningKeys = c.signingKeys(l)
		for _, in := range l.Installations() {
			_, held := masters[in.Master]
			s.Masters = append(s.Masters, admin.Master{
				ID: in.Master, Installed: in.Time.UTC(), Current: in.Master == l.Master(), Members: l.LeavesUnder(in.Master), InKeyring: held,
			})
		}
		return nil
	})
	if err != nil {
		return s, withCause(err, firstProblem(s.Coordinators))
	}
	head := c.state.Load().progress.now().Head
	s.Head, s.Events = head.String(), head.Membership.Seq
	s.Waiting, err = c.lag(ctx)
	return s, err
}

// firstProblem returns the leader's first problem, or else anyone's.
func firstProblem(coordinators []admin.Peer) (err error) {
	for _, p := range coordinators {
		if len(p.Problems) > 0 && (err == nil || p.Leading) {
			err = fmt.Errorf("%s reports: %s", p.Name, p.Problems[0].Cause)
		}
	}
	return err
}

// lag returns how many stored events are not yet committed.
func (c *Coordinator) lag(ctx context.Context) (uint64, error) {
	last, err := c.requestLog.Membership.Last(ctx)
	return last - min(last, c.head().Membership.Seq), err
}

func (c *Coordinator) head() ledger.Head {
	if r := c.state.Load(); r != nil {
		return r.progress.now().Head
	}
	return ledger.Head{}
}

func (c *Coordinator) leads() bool {
	r := c.state.Load()
	return r != nil && r.leading.Load() && c.lease.Held()
}
