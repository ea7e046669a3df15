package query

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/tree"
)

// EpochReaders are who could read one epoch of a group, in order of name.
type EpochReaders struct {
	Moment
	Group string `json:"group"`
	Epoch uint64 `json:"epoch"`
	// BackwardSecrecy is false if members who joined later may be able to read too.
	BackwardSecrecy bool `json:"backward_secrecy"`
	// Members are those of the epoch.
	Members []Reader `json:"members"`
	// Later are the identities that came after the epoch, and could read it by shared history.
	Later []Reader `json:"later_readers,omitzero"`
	// History is how long after the epoch's end a member may still join and read it.
	History events.Duration `json:"history,omitzero"`
	Losses
}

// A Reader is a member with one identity, or none.
type Reader struct {
	Name string `json:"member"`
	// CouldRead is false for a member that had no identity to fetch the key with.
	CouldRead bool         `json:"could_read"`
	KeyID     events.KeyID `json:"key_id,omitzero"`
	Joined    Origin       `json:"joined"`
}

// joins are the origins of the joins of one group's members. A leaf's Ref is reused, so
// this grows only with the live membership.
type joins map[tree.Ref]Origin

func (j joins) observe(e audit.Event, result projection.Result) {
	if e.Event.Op == events.OpJoin {
		j[result.Leaf] = originOf(e)
	}
}

func (j joins) reader(m projection.Member) Reader {
	return Reader{m.Name, !m.KeyID.IsZero(), m.KeyID, j[m.Leaf]}
}

// roster lists the group's members in order of name.
func (j joins) roster(g *projection.Group) []Reader {
	members := make([]Reader, 0, g.Tree.Len())
	for m := range g.Members() {
		members = append(members, j.reader(m))
	}
	slices.SortFunc(members, func(a, b Reader) int { return strings.Compare(a.Name, b.Name) })
	return members
}

// Readers returns who could read a group at an epoch, a time, or the end. It replays the
// whole log, since later events can share the epoch with newcomers, or retire its master.
func Readers(ctx context.Context, t Timeline, group string, p Point) (*EpochReaders, error) {
	r := &readersBuilder{group: group, state: t.State(), joins: joins{}, later: map[identity]Reader{}}
	s := search{Point: p, timeline: t, group: group, observer: &audit.Observer{Event: r.event, After: r.commit}, capture: r.capture}
	if err := s.run(ctx); err != nil {
		return nil, err
	}
	if r.Group == "" {
		return nil, noGroup(group, r.Moment)
	}
	for _, m := range r.Members {
		delete(r.later, identity{m.Name, m.KeyID}) // it left and came back
	}
	r.Later = slices.SortedFunc(maps.Values(r.later), func(a, b Reader) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.KeyID.String(), b.KeyID.String()))
	})
	r.include(group, Epochs{r.Epoch, r.Epoch})
	return &r.EpochReaders, nil
}

type identity struct {
	member string
	keyID  events.KeyID
}

type readersBuilder struct {
	EpochReaders
	group string
	state *projection.State
	joins joins
	later map[identity]Reader
	// candidates are the members that the current commit may give a new identity, once the epoch is found.
	candidates []string
}

func (r *readersBuilder) capture(at Moment) {
	r.Moment = at
	if g := r.state.Group(r.group); g != nil {
		r.Group, r.Epoch, r.Members = g.Name, g.Epoch, r.joins.roster(g)
		if r.BackwardSecrecy = g.Settings.BackwardSecrecy; g.Tree.Len() > 0 { // an empty group has no key to share
			r.History = events.Duration(g.Settings.History)
		}
	}
}

func (r *readersBuilder) event(e audit.Event, result projection.Result) error {
	if result.Group == nil || e.Group != r.group {
		return nil
	}
	r.joins.observe(e, result)
	if r.History = min(r.History, events.Duration(result.Group.Settings.History)); r.History > 0 && !e.Event.KeyID.IsZero() {
		r.candidates = append(r.candidates, strings.Clone(e.Event.Member))
	}
	return nil
}

func (r *readersBuilder) commit(c *audit.Commit) error {
	for _, name := range r.candidates {
		m, present := r.state.Group(r.Group).Member(name)
		if _, listed := r.later[identity{name, m.KeyID}]; present && !listed && !m.KeyID.IsZero() && m.Since <= r.Epoch {
			r.later[identity{name, m.KeyID}] = r.joins.reader(m)
		}
	}
	r.candidates = r.candidates[:0]
	return r.observe(c)
}
