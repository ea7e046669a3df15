package tree

import "fmt"

// Join adds a member of weight w where algorithm a puts it. It returns the new
// leaf, and the number of inner keys that this change replaces, whatever was
// pending already.
func (t *Tree) Join(a Algorithm, w Weight) (leaf Ref, keys int) {
	mustBeKnown(a)
	mustBeInRange(w)
	if t.root == None {
		return t.addFirst(w), 0
	}
	leaf = t.newLeaf(w)
	if a == Reshape {
		return leaf, t.reshapeJoin(leaf)
	}
	return leaf, 1 + t.rekeyAbove(t.insert(t.place(a, w), leaf))
}

// Graft is Join without backward secrecy. The member goes to the same place,
// but the only new key is that of its parent, whose left child is the node that
// was there before. It panics for [Reshape], which can only rearrange
// nodes whose keys are replaced.
func (t *Tree) Graft(a Algorithm, w Weight) (leaf Ref, keys int) {
	mustBeKnown(a)
	mustBeInRange(w)
	if a == Reshape {
		panic("tree: reshape cannot graft")
	}
	if t.root == None {
		return t.addFirst(w), 0
	}
	leaf = t.newLeaf(w)
	t.updateAbove(t.insert(t.place(a, w), leaf))
	return leaf, 1
}

// Leave removes a member and returns the number of inner keys replaced. Its
// sibling takes their parent's place; [Reshape] also rearranges the path.
func (t *Tree) Leave(a Algorithm, leaf Ref) (keys int) {
	mustBeKnown(a)
	t.mustBeMember(leaf)
	t.recordLeave(leaf)
	switch {
	case leaf == t.root:
		t.root = None
	case a == Reshape:
		keys = t.reshapeLeave(leaf)
	default:
		keys = t.removeLeaf(leaf)
	}
	t.release(leaf)
	return keys
}

// Refresh gives a leaf a new ID and replaces every key above it. It returns
// their number. [Reshape] also rearranges the path.
func (t *Tree) Refresh(a Algorithm, leaf Ref) (keys int) {
	mustBeKnown(a)
	t.mustBeMember(leaf)
	t.leaf(leaf).id = t.nextID()
	if a == Reshape {
		return t.reshapeRefresh(leaf)
	}
	return t.rekeyAbove(leaf)
}

// Reweigh changes a member's weight. Nothing moves and no key changes.
func (t *Tree) Reweigh(leaf Ref, w Weight) {
	t.mustBeMember(leaf)
	mustBeInRange(w)
	t.leaf(leaf).weight = int32(w)
	t.updateAbove(leaf)
}

// Rotate replaces the root's key if the root is an inner node, and returns the
// number of keys replaced.
func (t *Tree) Rotate() (keys int) {
	if t.Len() < 2 {
		return 0
	}
	root := t.inner(t.root)
	t.markPending(root)
	root.flags |= hasPending
	return 1
}

// addFirst adds the first member.
func (t *Tree) addFirst(w Weight) Ref {
	t.root = t.newLeaf(w)
	return t.root
}

// insert is the paper's Insert(M, X). It returns the new inner node.
func (t *Tree) insert(x, leaf Ref) Ref {
	parent := t.Parent(x)
	r := t.pair(x, leaf)
	t.replace(parent, x, r)
	return r
}

// removeLeaf puts leaf's sibling in their parent's place and replaces every key above.
func (t *Tree) removeLeaf(leaf Ref) (keys int) {
	parent := t.Parent(leaf)
	sibling := t.sibling(parent, leaf)
	t.replace(t.Parent(parent), parent, sibling)
	t.release(parent)
	return t.rekeyAbove(sibling)
}

// rekeyAbove is updateAbove that also makes r's ancestors pending. It returns
// their number.
func (t *Tree) rekeyAbove(r Ref) (keys int) {
	for p := t.Parent(r); p != None; p = t.inner(p).parent {
		n := t.inner(p)
		t.summarise(n)
		t.markPending(n)
		n.flags = hasPending
		keys++
	}
	return keys
}

// updateAbove brings r's ancestors up to date after a change at r. They keep
// their keys.
func (t *Tree) updateAbove(r Ref) {
	var inherited flags
	if !r.IsLeaf() {
		inherited = t.inner(r).flags & hasPending
	}
	for p := t.Parent(r); p != None; p = t.inner(p).parent {
		n := t.inner(p)
		t.summarise(n)
		n.flags = n.flags&hasPending | inherited
	}
}

// markPending clears a node's ID, so that the next Commit gives it a new one.
func (t *Tree) markPending(n *innerNode) {
	if n.id != 0 {
		n.id = 0
		t.pending++
	}
}

func (w Weight) inRange() bool { return MinWeight <= w && w <= One }

func mustBeInRange(w Weight) {
	if !w.inRange() {
		panic(fmt.Sprintf("tree: weight %d is outside [%d, %d]", w, MinWeight, One))
	}
}

func (t *Tree) mustBeMember(r Ref) {
	if !r.IsLeaf() || r.Slot() >= len(t.leaves) || t.leaf(r).id == 0 {
		panic(fmt.Sprintf("tree: ref %d is not a current leaf", r))
	}
}
