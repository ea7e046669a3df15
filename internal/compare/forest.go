package compare

import (
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/received"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// A change is an applied event that touches a tree. The projection has validated it and
// looked up its names once, so that each algorithm has only its own trees to change.
type change struct {
	op      events.Op
	group   *group
	slot    int // of the member's leaf in the projection's tree
	weight  tree.Weight
	secrecy bool
	time    time.Time
	members int // in all groups, afterwards
}

// A group is one that the traffic has changed.
type group struct {
	name        string
	index       int
	peakMembers int
	keys        int64 // as the traffic configures it
}

// A forest is every group's tree under one algorithm, whatever the traffic configures.
type forest struct {
	algorithm tree.Algorithm
	trees     []*groupTree // by index
	changed   []*groupTree // since the last commit
	event     rekey.Event  // reused, to measure sizes
}

type groupTree struct {
	tree.Tree
	group    *group
	leaves   []tree.Ref // by the slot of a change
	epoch    uint64
	changed  bool
	keys     int64
	received int64 // bytes, by one member

	unsampled int // changes since the tree was last sampled
}

func (f *forest) apply(c *change) *groupTree {
	if c.group.index == len(f.trees) {
		f.trees = append(f.trees, &groupTree{group: c.group})
	}
	t := f.trees[c.group.index]
	switch c.op {
	case events.OpJoin:
		t.leaves = append(t.leaves, make([]tree.Ref, max(0, c.slot+1-len(t.leaves)))...)
		if f.hasSecrecy(c) {
			t.leaves[c.slot], _ = t.Join(f.algorithm, c.weight)
		} else {
			t.leaves[c.slot], _ = t.Graft(f.algorithm, c.weight)
		}
	case events.OpLeave:
		t.Leave(f.algorithm, t.leaves[c.slot])
	case events.OpRefresh:
		t.Refresh(f.algorithm, t.leaves[c.slot])
	case events.OpRotate, events.OpConfigure:
		t.Rotate()
	case events.OpReweigh:
		t.Reweigh(t.leaves[c.slot], c.weight)
		return t
	}
	if !t.changed {
		t.changed, f.changed = true, append(f.changed, t)
	}
	return t
}

func (f *forest) hasSecrecy(c *change) bool { return c.secrecy || f.algorithm == tree.Reshape }

// commit returns what a coordinator would publish for the changes since the last.
func (f *forest) commit() (cost Cost) {
	for _, t := range f.changed {
		t.epoch, t.changed = t.epoch+1, false
		nodes := t.Commit()
		size := f.eventSize(t, nodes)
		t.keys, t.received = t.keys+int64(len(nodes)), t.received+received.Rekey(t.group.name, size)
		cost.add(Cost{Messages: 1, Keys: int64(len(nodes)), Bytes: int64(size)})
	}
	f.changed = f.changed[:0]
	return cost
}

// eventSize is the size of [rekey.NewEvent], which would allocate for each change.
func (f *forest) eventSize(t *groupTree, nodes []tree.Ref) int {
	e := &f.event
	e.Group, e.Epoch, e.Rules, e.Root = t.group.name, t.epoch, projection.Rules, 0
	if t.Len() > 0 {
		e.Root = t.ID(t.Root())
	}
	e.Nodes = slices.Grow(e.Nodes[:0], len(nodes))[:len(nodes)]
	for i, node := range nodes {
		left, right := t.Children(node)
		n := &e.Nodes[i]
		n.ID, n.Left, n.Right = t.ID(node), t.ID(left), t.ID(right)
	}
	return e.Size()
}

func (f *forest) daily(s *Summary) received.Daily {
	var mean received.Mean
	for _, t := range f.trees {
		mean.Add(t.group.name, t.group.peakMembers, t.epoch, t.received)
	}
	return mean.Over(s.Days())
}

// A batcher commits once for all that arrives within a window of a batch's first event.
type batcher struct {
	forest
	window time.Duration
	opened time.Time
	cost   Cost
}

func (b *batcher) apply(c *change) {
	if waited := c.time.Sub(b.opened); waited >= b.window || waited < 0 {
		b.cost.add(b.commit())
		b.opened = c.time
	}
	b.forest.apply(c)
}

func (b *batcher) finish() Cost {
	b.cost.add(b.commit())
	return b.cost
}
