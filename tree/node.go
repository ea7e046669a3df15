package tree

import "math"

// Nodes live in two arenas that hold no pointers, so a member takes 64 bytes
// and the garbage collector has nothing to scan.

type leafNode struct {
	id     ID // 0 in an unused slot
	parent Ref
	weight int32
	born   tick
}

type innerNode struct {
	id                  ID
	weight              Weight
	parent, left, right Ref
	size                int32
	newest              tick   // of the members below
	height              uint16 // edges down to the deepest leaf
	nearest             uint8  // edges down to the shallowest leaf: at most log2(size)
	flags               flags
}

// No algorithm can reach maxHeight. Alg. 4 comes closest: it inserts
// within 62 levels of the root, above a weight of at most 63, and that is at
// most 63,000 members.
const maxHeight = math.MaxUint16

// tick is a time on a tree's own clock, which counts joins. The clock stops at
// its largest value.
type tick uint32

type flags uint8

const (
	hasPending  flags = 1 << iota // this node or one below it is pending
	alg2Indexed                   // the node's entry in Tree.alg2 is current
	alg4Indexed                   // the node's entry in Tree.alg4 is current
)

func (t *Tree) leaf(r Ref) *leafNode   { return &t.leaves[^r] }
func (t *Tree) inner(r Ref) *innerNode { return &t.inners[r-1] }

// summarise recomputes n's totals for its subtree from those of its children.
func (t *Tree) summarise(n *innerNode) {
	var (
		weight  Weight
		size    int32
		newest  tick
		height  uint16
		nearest uint8 = math.MaxUint8
	)
	for _, r := range [...]Ref{n.left, n.right} {
		if r.IsLeaf() {
			c := t.leaf(r)
			weight, size, newest = weight+Weight(c.weight), size+1, max(newest, c.born)
			nearest = 0
		} else {
			c := t.inner(r)
			weight, size, newest = weight+c.weight, size+c.size, max(newest, c.newest)
			height, nearest = max(height, c.height), min(nearest, c.nearest)
		}
	}
	n.weight, n.size, n.newest = weight, size, newest
	n.height, n.nearest = height+1, nearest+1
}

// age returns the number of joins since that of the newest member at or below r.
func (t *Tree) age(r Ref) int64 {
	if r.IsLeaf() {
		return int64(t.clock - t.leaf(r).born)
	}
	return int64(t.clock - t.inner(r).newest)
}

func (t *Tree) nearest(r Ref) uint8 {
	if r.IsLeaf() {
		return 0
	}
	return t.inner(r).nearest
}

func (t *Tree) height(r Ref) int {
	if r <= 0 {
		return 0
	}
	return int(t.inner(r).height)
}

func (t *Tree) nextID() ID {
	t.lastID++
	return t.lastID
}

// newLeaf returns a leaf that is not yet in the tree.
func (t *Tree) newLeaf(w Weight) Ref {
	r := t.freeLeaf
	if r == None {
		r = ^Ref(len(t.leaves))
		t.leaves = append(t.leaves, leafNode{})
	}
	t.freeLeaf = t.leaf(r).parent
	if t.clock < math.MaxUint32 {
		t.clock++
	}
	*t.leaf(r) = leafNode{id: t.nextID(), weight: int32(w), born: t.clock}
	return r
}

// pair returns a new pending node over two subtrees. It has no parent yet.
func (t *Tree) pair(left, right Ref) Ref {
	r := t.freeInner
	if r == None {
		t.inners = append(t.inners, innerNode{})
		r = Ref(len(t.inners))
	}
	n := t.inner(r)
	t.freeInner = n.parent
	*n = innerNode{left: left, right: right, flags: hasPending}
	t.adopt(n, r)
	t.pending++
	return r
}

// adopt links the children of the new node n, whose Ref is r, back to it.
func (t *Tree) adopt(n *innerNode, r Ref) {
	t.setParent(n.left, r)
	t.setParent(n.right, r)
	t.summarise(n)
}

// release puts r's slot on its free list.
func (t *Tree) release(r Ref) {
	if r.IsLeaf() {
		*t.leaf(r) = leafNode{parent: t.freeLeaf}
		t.freeLeaf = r
		return
	}
	if t.inner(r).id == 0 {
		t.pending--
	}
	*t.inner(r) = innerNode{parent: t.freeInner}
	t.freeInner = r
}

func (t *Tree) setParent(r, parent Ref) {
	if r.IsLeaf() {
		t.leaf(r).parent = parent
	} else {
		t.inner(r).parent = parent
	}
}

// replace puts r where old was under parent, or at the root if parent is None.
func (t *Tree) replace(parent, old, r Ref) {
	t.setParent(r, parent)
	switch {
	case parent == None:
		t.root = r
	case t.inner(parent).left == old:
		t.inner(parent).left = r
	default:
		t.inner(parent).right = r
	}
}

// sibling returns the child of parent that is not r.
func (t *Tree) sibling(parent, r Ref) Ref {
	n := t.inner(parent)
	if n.left == r {
		return n.right
	}
	return n.left
}
