package importer

import (
	"context"
	"crypto/rand"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/tracefile/roster"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
)

// Lister returns a client that lists the groups' members.
func (s *Sender) Lister() ask.Lister {
	return ask.Lister{Client: s.client(), Namespace: s.Namespace, Patience: s.Timeout}
}

// Apply sends changes as an import of their own. It keeps no journal: what an
// interrupted run leaves undone is in the next run's difference from the live groups.
func (s Sender) Apply(ctx context.Context, changes []roster.Change, o Options) (Result, error) {
	o.Label, s.Dir = rand.Text(), ""
	plan, err := Check(ctx, func(yield func(trace.Row, error) bool) {
		for _, c := range changes {
			e := events.Event{Op: c.Op, Member: c.Member, KeyID: c.KeyID, Weight: c.Weight}
			if !yield(trace.Row{Line: c.Line, Message: events.Message{Group: c.Group, Event: e}}, nil) {
				return
			}
		}
	}, o)
	if err != nil {
		return Result{}, err
	}
	defer plan.Close()
	if plan.Invalid > 0 {
		return Result{}, &events.Rejection{Code: events.Code(plan.Findings.List()[0].Kind), Reason: plan.Findings.List()[0].Reason}
	}
	return s.Send(ctx, plan)
}

// Preview returns how the live groups would differ once a plan was sent. It stores nothing.
func (s *Sender) Preview(ctx context.Context, p *Plan) (changes []roster.Change, err error) {
	r := s.newRun(p)
	if err := r.resume(ctx); err != nil {
		return nil, err
	}
	fold, seq := projection.New(projection.DefaultSettings()), uint64(0)
	apply := func(m events.Message) {
		seq++
		fold.Apply(seq, &m)
	}
	live := map[string]roster.Live{}
	for _, group := range p.Groups() {
		if live[group], err = roster.Fetch(ctx, s.Lister(), group); err != nil {
			return nil, err
		}
		apply(events.Message{Group: group, Event: events.Event{Op: events.OpConfigure, Settings: events.Settings{MinWeight: events.LowestMinWeight}}})
		for name, m := range live[group].Members {
			apply(events.Message{Group: group, Event: events.Event{Op: events.OpJoin, Member: name, KeyID: m.KeyID, Weight: m.Weight}})
			m.Unmanaged = false // unlike sync, a file can remove a replica
			live[group].Members[name] = m
		}
	}
	for batch, err := range p.batches(r.result.Earlier) {
		if err != nil {
			return nil, err
		}
		for _, m := range batch {
			apply(events.Parse(m.group, m.data))
		}
	}
	for g := range fold.Groups() {
		after := roster.Group{}
		for m := range g.Members() {
			after[m.Name] = roster.Entry{KeyID: m.KeyID, Weight: events.Weight(g.Tree.Weight(m.Leaf))}
		}
		changes = append(changes, live[g.Name].Changes(g.Name, after)...)
	}
	roster.Sort(changes)
	return changes, nil
}
