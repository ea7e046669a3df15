package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

const (
	rotatePoll = 250 * time.Millisecond
	// Each refreshed member asks for a welcome, so steps are small and spaced.
	stepEvents = 500
	stepPause  = 500 * time.Millisecond
	// movesAtOnce bounds the list of members to move that is kept in memory.
	movesAtOnce = 100 * stepEvents
	actor       = "keygrove"
)

// announceHeads costs one signature a group, however many members listen.
func (c *Coordinator) announceHeads(ctx context.Context) {
	c.whileLeading(ctx, health.Heads, c.config.HeadInterval, func() error {
		heads, err := c.heads(ctx)
		if err != nil {
			return err
		}
		for _, head := range heads {
			subject := c.config.Namespace.Subject(events.TopicLiveHead, head.Group)
			if err := c.requestJS.Conn().Publish(subject, c.signer.Sign(signed.Head, nil, head.Encode())); err != nil {
				return err
			}
		}
		return nil
	})
}

// heads returns the head of every group that has members.
func (c *Coordinator) heads(ctx context.Context) (heads []rekey.Head, err error) {
	err = c.View(ctx, func(l *ledger.Ledger, confirmed time.Time) error {
		for g := range l.State().Groups() {
			if g.Tree.Len() > 0 {
				heads = append(heads, headOf(l, g.Name, confirmed))
			}
		}
		return nil
	})
	return heads, err
}

// rotateKeys names each event for its period, so a new leader makes up for a rotation
// that was missed, and repeats none that was not.
func (c *Coordinator) rotateKeys(ctx context.Context) {
	if c.config.RotateEvery == 0 {
		return
	}
	var done time.Time
	c.whileLeading(ctx, health.Rotate, rotatePoll, func() error {
		period := time.Now().UTC().Truncate(c.config.RotateEvery)
		if period.Equal(done) {
			return nil
		}
		heads, err := c.heads(ctx)
		if err != nil {
			return err
		}
		rotate := events.Event{Op: events.OpRotate, ID: "rotate-" + period.Format(time.RFC3339Nano), Actor: actor, Reason: "scheduled"}
		var changes []change
		for _, head := range heads {
			changes = append(changes, change{c.config.Namespace.Subject(events.TopicMembership, head.Group), rotate})
		}
		if err := c.publish(ctx, changes, 0); err != nil {
			return err
		}
		done = period
		return nil
	})
}

// moveMembers refreshes the members whose secrets come from an old master.
func (c *Coordinator) moveMembers(ctx context.Context) {
	c.whileLeading(ctx, health.Move, stepPause, func() error {
		var changes []change
		err := c.state.Load().read(ctx, func(l *ledger.Ledger) error {
			changes = moves(c.config.Namespace, l)
			return nil
		})
		if err != nil {
			return err
		}
		return c.publish(ctx, changes, stepPause)
	})
}

func moves(ns events.Namespace, l *ledger.Ledger) (changes []change) {
	if !slices.ContainsFunc(l.Installations(), func(in ledger.Installation) bool {
		return in.Master != l.Master() && l.LeavesUnder(in.Master) > 0
	}) {
		return nil
	}
	refresh := events.Event{Op: events.OpRefresh, Actor: actor, Reason: "move to master " + l.Master().String()}
	for g := range l.State().Groups() {
		for m := range g.Members() {
			if l.Sender(g).LeafMaster(m.Leaf) == l.Master() {
				continue
			}
			refresh.Member = m.Name
			if changes = append(changes, change{ns.Subject(events.TopicMembership, g.Name), refresh}); len(changes) == movesAtOnce {
				return changes
			}
		}
	}
	return changes
}

type change struct {
	subject string
	event   events.Event
}

// publish puts the coordinator's own events in the log like anyone's, a step at a
// time, and waits for each step to commit.
func (c *Coordinator) publish(ctx context.Context, changes []change, pause time.Duration) error {
	for step := range slices.Chunk(changes, stepEvents) {
		last, err := c.store(ctx, step)
		if err != nil {
			return err
		}
		if err := c.state.Load().await(ctx, func(at *position) bool { return at.Membership.Seq >= last }); err != nil {
			return err
		}
		if err := retry.Pause(ctx, pause); err != nil {
			return err
		}
	}
	return nil
}

// store appends changes to the membership stream, and returns the last one's sequence.
func (c *Coordinator) store(ctx context.Context, changes []change) (uint64, error) {
	if !c.leads() {
		return 0, errStandby
	}
	records := make([]events.Record, len(changes))
	for i, ch := range changes {
		data, err := ch.event.Encode()
		if err != nil {
			return 0, err
		}
		records[i] = events.Record{Subject: ch.subject, Data: data}
	}
	return c.requestLog.Membership.AppendAll(ctx, records)
}
