package tree

// index finds the node of Alg. 2 or 4 without the paper's scan.
//
// That node minimises depth × w + weight, and w lies in [lo, hi]. So each inner
// node keeps its Pareto front: the few candidates at or below it that win for some
// such w. A change only clears a flag in the nodes on its path, and the next
// search recomputes their fronts from those of their children.
type index struct {
	current    flags // set in the nodes whose fronts are up to date
	lo, hi     Weight
	fronts     [][]candidate // by slot; each sorted by depth, without repeats
	prefetched int64         // keeps the compiler from dropping the reads of prefetch
}

// candidate is a node, seen from one of its ancestors or from itself.
type candidate struct {
	depth  int64
	weight Weight
}

func (c candidate) cost(w Weight) Weight { return Weight(c.depth)*w + c.weight }

// cheapest returns the best node for w: on a tie the shallowest, then the
// leftmost.
func (x *index) cheapest(t *Tree, w Weight) Ref {
	if missing := len(t.inners) - len(x.fronts); missing > 0 {
		x.fronts = append(x.fronts, make([][]candidate, missing)...)
	}
	x.updateFronts(t, t.root)
	r := t.root
	for goal := x.best(t, r, w); goal.depth > 0; {
		goal.depth--
		n := t.inner(r)
		if x.best(t, n.left, w) == goal {
			r = n.left
		} else {
			r = n.right
		}
	}
	return r
}

// best returns the shallowest of the cheapest candidates at or below r.
func (x *index) best(t *Tree, r Ref, w Weight) candidate {
	front := x.front(t, r, new([1]candidate))
	best := front[0]
	for _, c := range front[1:] {
		if c.cost(w) < best.cost(w) {
			best = c
		}
	}
	return best
}

// front returns the front of r. A leaf's front is not stored, so it is built in buf.
func (x *index) front(t *Tree, r Ref, buf *[1]candidate) []candidate {
	if r.IsLeaf() {
		buf[0] = candidate{weight: Weight(t.leaf(r).weight)}
		return buf[:]
	}
	return x.fronts[r-1]
}

// updateFronts brings the fronts at and below r up to date.
func (x *index) updateFronts(t *Tree, r Ref) {
	if r.IsLeaf() || t.inner(r).flags&x.current != 0 {
		return
	}
	n := t.inner(r)
	x.prefetch(n.left)
	x.prefetch(n.right)
	x.updateFronts(t, n.left)
	x.updateFronts(t, n.right)
	a := x.front(t, n.left, new([1]candidate))
	b := x.front(t, n.right, new([1]candidate))
	front := x.fronts[r-1][:0]
	front = append(front, candidate{weight: n.weight})
	for len(a)+len(b) > 0 {
		if len(a) == 0 || len(b) > 0 && b[0].before(a[0]) {
			a, b = b, a
		}
		front = x.extend(front, candidate{a[0].depth + 1, a[0].weight})
		a = a[1:]
	}
	x.fronts[r-1] = front
	n.flags |= x.current
}

// prefetch loads r's front into the CPU cache. The loads of a descent run in parallel,
// whereas on the way back up each cache miss would stall the next.
func (x *index) prefetch(r Ref) {
	if !r.IsLeaf() && len(x.fronts[r-1]) > 0 {
		x.prefetched ^= x.fronts[r-1][0].depth
	}
}

func (c candidate) before(d candidate) bool {
	return c.depth < d.depth || c.depth == d.depth && c.weight < d.weight
}

// extend adds c, which sorts after all of front, and drops what can no longer
// win. What remains is the lower convex hull between the slopes lo and hi.
func (x *index) extend(front []candidate, c candidate) []candidate {
	n := len(front)
	if c.cost(x.lo) >= front[n-1].cost(x.lo) {
		return front
	}
	for n > 1 && dominated(front[n-2], front[n-1], c) {
		n--
	}
	if n == 1 && c.cost(x.hi) < front[0].cost(x.hi) {
		n = 0
	}
	return append(front[:n], c)
}

// dominated reports whether, for every w, b loses to the shallower a or to the
// deeper c.
func dominated(a, b, c candidate) bool {
	return int64(b.weight-c.weight)*(b.depth-a.depth) >= int64(a.weight-b.weight)*(c.depth-b.depth)
}
