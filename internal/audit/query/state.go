package query

import (
	"context"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/tree"
)

// A Summary is a group without its members.
type Summary struct {
	Group           string         `json:"group"`
	Epoch           uint64         `json:"epoch"`
	Algorithm       tree.Algorithm `json:"algorithm"`
	BackwardSecrecy bool           `json:"backward_secrecy"`
	MinWeight       events.Weight  `json:"min_weight"`
	Size            int            `json:"size"`
	Height          int            `json:"height"`
	// MeanDepth is weighted by how likely each member is to leave: the paper's cost l.
	// Optimum is that of the Huffman tree of the same members, and Entropy bounds both.
	MeanDepth float64 `json:"mean_depth"`
	Optimum   float64 `json:"optimum"`
	Entropy   float64 `json:"entropy"`
}

// A Member is one leaf of a group's tree.
type Member struct {
	Name   string        `json:"member"`
	Weight events.Weight `json:"weight"`
	Depth  int           `json:"depth"`
	Path   string        `json:"path"`
	KeyID  events.KeyID  `json:"key_id,omitzero"`
}

// A GroupState is a group at a Moment. Its members run from left to right.
type GroupState struct {
	Moment
	Summary
	Members []Member `json:"members"`
}

// An Overview is every group at a Moment, in order of name.
type Overview struct {
	Moment
	Groups []Summary `json:"groups"`
	// Only is set if there is exactly one group.
	Only *GroupState `json:"-"`
}

// State returns a group at a Point.
func State(ctx context.Context, t Timeline, group string, p Point) (*GroupState, error) {
	if log, ok := t.(interface{ Only(group string) }); ok && p.Sequence == 0 { // a sequence may be another group's
		log.Only(group)
	}
	var state *GroupState
	var at Moment
	s := search{Point: p, timeline: t, group: group, capture: func(m Moment) {
		at = m
		if g := t.State().Group(group); g != nil {
			state = &GroupState{m, summarise(g), Members(g)}
		}
	}}
	if err := s.run(ctx); err != nil {
		return nil, err
	}
	if state == nil {
		return nil, noGroup(group, at)
	}
	return state, nil
}

// Groups returns every group at a Point, which cannot be an epoch.
func Groups(ctx context.Context, t Timeline, p Point) (*Overview, error) {
	o := &Overview{Groups: []Summary{}}
	s := search{Point: p, timeline: t, capture: func(m Moment) {
		o.Moment = m
		for g := range t.State().Groups() {
			o.Groups = append(o.Groups, summarise(g))
		}
		if len(o.Groups) == 1 {
			o.Only = &GroupState{m, o.Groups[0], Members(t.State().Group(o.Groups[0].Group))}
		}
	}}
	return o, s.run(ctx)
}

func summarise(g *projection.Group) Summary {
	t := &g.Tree
	weights := make([]tree.Weight, 0, t.Len())
	for leaf := range t.Leaves() {
		weights = append(weights, t.Weight(leaf))
	}
	best, _ := tree.Huffman(weights)
	s := Summary{
		Group: g.Name, Epoch: g.Epoch, Size: t.Len(), Height: t.Height(), Entropy: t.Entropy(),
		Algorithm: g.Settings.Algorithm, BackwardSecrecy: g.Settings.BackwardSecrecy, MinWeight: g.Settings.MinWeight,
	}
	_, s.MeanDepth = t.Cost()
	_, s.Optimum = best.Cost()
	return s
}

// Members lists a group's members from left to right.
func Members(g *projection.Group) []Member {
	t := &g.Tree
	bySlot := make([]projection.Member, 0, t.Len())
	for m := range g.Members() {
		bySlot = append(bySlot, make([]projection.Member, max(0, m.Leaf.Slot()+1-len(bySlot)))...)
		bySlot[m.Leaf.Slot()] = m
	}
	members := make([]Member, 0, t.Len())
	var visit func(r tree.Ref, path []byte)
	visit = func(r tree.Ref, path []byte) {
		if r.IsLeaf() {
			m := bySlot[r.Slot()]
			members = append(members, Member{m.Name, events.Weight(t.Weight(r)), len(path), string(path), m.KeyID})
		} else if r != tree.None {
			left, right := t.Children(r)
			visit(left, append(path, '0'))
			visit(right, append(path, '1'))
		}
	}
	visit(t.Root(), make([]byte, 0, t.Height()))
	return members
}
