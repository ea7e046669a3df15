package query

import (
	"context"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/tree"
)

// A Readership is who was in a group in one epoch, in order of name.
type Readership struct {
	Moment
	Group string `json:"group"`
	Epoch uint64 `json:"epoch"`
	// BackwardSecrecy is false if members who joined later may be able to read too.
	BackwardSecrecy bool     `json:"backward_secrecy"`
	Members         []Reader `json:"members"`
}

// A Reader is a member in one epoch.
type Reader struct {
	Name string `json:"member"`
	// CouldRead is false for a member that had no identity to fetch the key with.
	CouldRead bool         `json:"could_read"`
	KeyID     events.KeyID `json:"key_id,omitzero"`
	Joined    Word         `json:"joined"`
}

// Readers returns who could read a group at an epoch, a time, or the end.
func Readers(ctx context.Context, t Timeline, group string, p Point) (*Readership, error) {
	r := &Readership{Members: []Reader{}}
	joins := map[tree.Ref]Word{} // a leaf's Ref is reused, so this follows the live membership
	s := search{Point: p, timeline: t, group: group}
	s.watch = func(e audit.Event, result projection.Result) {
		if result.Group != nil && e.Event.Op == events.OpJoin && e.Group == group {
			joins[result.Leaf] = wordOf(e)
		}
	}
	s.capture = func(at Moment) {
		r.Moment = at
		g := t.State().Group(group)
		if g == nil {
			return
		}
		r.Group, r.Epoch, r.BackwardSecrecy = g.Name, g.Epoch, g.Settings.BackwardSecrecy
		for m := range g.Members() {
			r.Members = append(r.Members, Reader{m.Name, !m.KeyID.IsZero(), m.KeyID, joins[m.Leaf]})
		}
	}
	if err := s.run(ctx); err != nil {
		return nil, err
	}
	if r.Group == "" {
		return nil, noGroup(group, r.Moment)
	}
	slices.SortFunc(r.Members, func(a, b Reader) int { return strings.Compare(a.Name, b.Name) })
	return r, nil
}
