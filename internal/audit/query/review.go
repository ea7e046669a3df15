package query

import (
	"context"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
)

// A Review is who had access in a period, and how that changed.
//
// The period is the commits from the first at or after From, up to the next at or after
// Until. So the members at its start, with its changes, give those at its end, even if a
// clock stepped back.
type Review struct {
	From  time.Time `json:"from,omitzero"`
	Until time.Time `json:"until,omitzero"`
	// Group is set if no other was reviewed.
	Group string `json:"group,omitzero"`
	// Groups are those that had a member or a change, in order of name.
	Groups []*GroupReview `json:"groups"`
	// RejectedLeaves are the period's leaves that were rejected, or were duplicates while the
	// member was in, and its events that could not be read and so may have been leaves.
	RejectedLeaves []*RejectedLeave `json:"rejected_leaves"`
	// LateLeaves were stored before Until, and took effect after it.
	LateLeaves []*Change `json:"late_leaves"`
	// Verification is that of the whole log, and has the head that the review rests on.
	Verification *audit.Report `json:"verification"`
}

// Scope describes From, Until and Group.
func (r *Review) Scope() string {
	from, until := "the log's start", "its last commit"
	if !r.From.IsZero() {
		from, until = r.From.Format(time.RFC3339), "the log's last commit"
	}
	if !r.Until.IsZero() {
		until = r.Until.Format(time.RFC3339)
	}
	if r.Group != "" {
		until += ", group " + r.Group + " only"
	}
	return "from " + from + " until " + until
}

// A GroupReview is one group's part of a Review.
type GroupReview struct {
	Group string   `json:"group"`
	Start []Reader `json:"members_at_start"`
	// Changes are the events that were applied.
	Changes []*Change `json:"changes"`
	End     []Reader  `json:"members_at_end"`
	// History is the group's setting at the end.
	History events.Duration `json:"history"`
}

// A RejectedLeave is an event that may have been meant to remove someone, and did not.
type RejectedLeave struct {
	*Change
	// StillIn says that a member of that name was in the group at the period's end.
	StillIn bool `json:"still_in"`
}

// Count returns how many of the changes have the op.
func (g *GroupReview) Count(op events.Op) (n int) {
	for _, c := range g.Changes {
		if c.Op == op {
			n++
		}
	}
	return n
}

// SlowestRemoval returns the greatest RemovalSeconds, or nil if nobody left.
func (g *GroupReview) SlowestRemoval() (slowest *float64) {
	for _, c := range g.Changes {
		if c.RemovalSeconds != nil && (slowest == nil || *c.RemovalSeconds > *slowest) {
			slowest = c.RemovalSeconds
		}
	}
	return slowest
}

// ReviewAccess verifies a whole log, and reviews one group, or all if group is empty.
// A zero time leaves that end of the period open.
func ReviewAccess(ctx context.Context, log *audit.Log, group string, from, until time.Time) (*Review, error) {
	b := &reviewBuilder{
		Review: Review{From: from.UTC(), Until: until.UTC(), Group: group, Groups: []*GroupReview{}, RejectedLeaves: []*RejectedLeave{}, LateLeaves: []*Change{}},
		state:  log.State(), groups: map[string]*reviewedGroup{},
	}
	var err error
	if b.Verification, err = log.Verify(ctx, audit.Options{Observer: audit.Observer{Before: b.before, Event: b.event, After: b.after}}); err != nil {
		return nil, err
	}
	if group != "" && b.state.Group(group) == nil {
		return nil, noGroup(group, Moment{Sequence: b.Verification.Events})
	}
	b.start()
	b.end()
	return &b.Review, nil
}

type reviewBuilder struct {
	Review
	state          *projection.State
	groups         map[string]*reviewedGroup
	pending        uncommitted
	started, ended bool
}

type reviewedGroup struct {
	GroupReview
	joins joins
}

func (b *reviewBuilder) before(c *audit.Commit) error {
	if !c.Time.Before(b.From) {
		b.start()
	}
	if !b.Until.IsZero() && !c.Time.Before(b.Until) {
		b.end()
	}
	return nil
}

func (b *reviewBuilder) start() {
	if b.started {
		return
	}
	b.started = true
	for name, g := range b.groups {
		g.Start = g.joins.roster(b.state.Group(name))
	}
}

func (b *reviewBuilder) end() {
	if b.ended {
		return
	}
	b.ended = true
	for live := range b.state.Groups() {
		if g := b.groups[live.Name]; g != nil && live.Tree.Len()+len(g.Changes) > 0 {
			g.End, g.History = g.joins.roster(live), events.Duration(live.Settings.History)
			b.Groups = append(b.Groups, &g.GroupReview)
		}
	}
	for _, leave := range b.RejectedLeaves {
		leave.StillIn = b.isIn(leave.Group, leave.Member)
	}
}

func (b *reviewBuilder) isIn(group, member string) (in bool) {
	if g := b.state.Group(group); g != nil {
		_, in = g.Member(member)
	}
	return in
}

func (b *reviewBuilder) event(e audit.Event, result projection.Result) error {
	op, applied := e.Event.Op, result.Group != nil
	switch {
	case b.Group != "" && e.Group != b.Group:
	case b.ended:
		if applied && op == events.OpLeave && e.Time.Before(b.Until) {
			b.LateLeaves = append(b.LateLeaves, b.pending.add(e, result))
		}
	case applied:
		g := b.group(result.Group.Name)
		if g.joins.observe(e, result); b.started {
			g.Changes = append(g.Changes, b.pending.add(e, result))
		}
	case !b.started:
	case op == "", op == events.OpLeave && (result.Receipt.Outcome == events.Rejected || b.isIn(e.Group, e.Event.Member)):
		b.RejectedLeaves = append(b.RejectedLeaves, &RejectedLeave{Change: b.pending.add(e, result)})
	}
	return nil
}

func (b *reviewBuilder) group(name string) *reviewedGroup {
	if b.groups[name] == nil {
		b.groups[name] = &reviewedGroup{GroupReview{Group: name, Start: []Reader{}, Changes: []*Change{}}, joins{}}
	}
	return b.groups[name]
}

func (b *reviewBuilder) after(c *audit.Commit) error {
	b.pending.commit(c, b.state)
	return nil
}
