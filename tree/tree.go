// Package tree is the weighted key tree of a group, and the algorithms that
// decide where in it a member goes.
//
// Members are leaves. Every node stands for a key that exactly the members
// below it hold, but the package knows a key only by its public name, an [ID].
// A change marks the inner nodes whose keys it replaces as pending, and
// [Tree.Commit] gives them IDs, so changes that arrive together share their paths.
//
// The shape of a tree follows from the sequence of changes alone, in integer
// arithmetic. It does not depend on when Commit was called, nor on whether the
// tree went through its binary form. A change takes time in proportion to its
// path; only the first use of [Alg2] or [Alg4] on a tree indexes all of it.
//
// Callers validate their input. An unknown algorithm, a weight outside
// [MinWeight, One] or a Ref that is not a current leaf is a bug, and panics
// before anything has changed.
package tree

import (
	"iter"
	"slices"
)

// Weight is how likely a member is to leave, in whole millionths. The weight
// of an inner node is the sum over the members below it.
type Weight int64

// The range of a member's weight.
const (
	MinWeight Weight = 1_000
	One       Weight = 1_000_000
)

// ID is the public name of a node's key. IDs count from 1 and are never
// reused. An inner node that awaits [Tree.Commit] has ID 0.
type ID uint64

// Ref is the handle of a node. A leaf keeps its Ref until it leaves, and an
// inner node for as long as it keeps its ID. After that the Ref is reused.
type Ref int32

// None is the Ref of no node.
const None Ref = 0

// IsLeaf reports whether r refers to a leaf.
func (r Ref) IsLeaf() bool { return r < 0 }

// Slot is a dense index from 0, among the leaves or among the inner nodes, at
// which a caller can keep its own data about the node.
func (r Ref) Slot() int {
	if r.IsLeaf() {
		return int(^r)
	}
	return int(r) - 1
}

// Tree is a key tree. The zero value is an empty tree. Several goroutines may
// read a Tree while none changes it. It must not be copied.
type Tree struct {
	leaves []leafNode
	inners []innerNode

	// Unused slots form two lists, linked through their parent fields.
	freeLeaf, freeInner Ref

	root    Ref
	lastID  ID
	pending int
	named   []Ref // backs the result of Commit

	// The statistics that Reshape uses. Every algorithm updates them.
	clock tick
	haste haste

	alg2, alg4 *index // nil until the algorithm is first used
}

// Len returns the number of members.
func (t *Tree) Len() int { return t.Size(t.root) }

// Root returns the root, or None if the tree is empty.
func (t *Tree) Root() Ref { return t.root }

// Parent returns the parent of r, or None for the root.
func (t *Tree) Parent(r Ref) Ref {
	switch {
	case r > 0:
		return t.inner(r).parent
	case r < 0:
		return t.leaf(r).parent
	}
	return None
}

// Children returns the children of r, or None twice for a leaf.
func (t *Tree) Children(r Ref) (left, right Ref) {
	if r <= 0 {
		return None, None
	}
	n := t.inner(r)
	return n.left, n.right
}

// ID returns the name of r's key, or 0 if r is pending or None.
func (t *Tree) ID(r Ref) ID {
	switch {
	case r > 0:
		return t.inner(r).id
	case r < 0:
		return t.leaf(r).id
	}
	return 0
}

// Weight returns the total weight of the members at or below r.
func (t *Tree) Weight(r Ref) Weight {
	switch {
	case r > 0:
		return t.inner(r).weight
	case r < 0:
		return Weight(t.leaf(r).weight)
	}
	return 0
}

// Size returns the number of members at or below r.
func (t *Tree) Size(r Ref) int {
	switch {
	case r > 0:
		return int(t.inner(r).size)
	case r < 0:
		return 1
	}
	return 0
}

// Depth returns the number of edges between the root and r.
func (t *Tree) Depth(r Ref) int {
	depth := 0
	for p := t.Parent(r); p != None; p = t.inner(p).parent {
		depth++
	}
	return depth
}

// Height returns the depth of the deepest leaf, in constant time.
func (t *Tree) Height() int { return t.height(t.root) }

// Path returns the way from the root to r: "0" for left and "1" for right.
func (t *Tree) Path(r Ref) string {
	var path []byte
	for p := t.Parent(r); p != None; r, p = p, t.inner(p).parent {
		if t.inner(p).left == r {
			path = append(path, '0')
		} else {
			path = append(path, '1')
		}
	}
	slices.Reverse(path)
	return string(path)
}

// Leaves yields the leaves from left to right. The tree's shape must not
// change meanwhile.
func (t *Tree) Leaves() iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		for r := range t.postOrder {
			if r.IsLeaf() && !yield(r) {
				return
			}
		}
	}
}

// postOrder yields every node after its children, the left one first. It computes their
// positions level by level from subtree sizes, since a recursive walk would stall on a
// cache miss at every step.
func (t *Tree) postOrder(yield func(Ref) bool) {
	if t.root == None {
		return
	}
	order := make([]Ref, 2*t.Len()-1)
	order[len(order)-1] = t.root
	places := append(make([]int32, 0, len(order)), int32(len(order)-1))
	for i := 0; i < len(places); i++ {
		if at := places[i]; !order[at].IsLeaf() {
			n := t.inner(order[at])
			leftAt := at - 2*int32(t.Size(n.right))
			order[leftAt], order[at-1] = n.left, n.right
			places = append(places, leftAt, at-1)
		}
	}
	slices.Values(order)(yield)
}
