package tree

// Pending returns the number of inner nodes to which Commit would give IDs, in
// constant time.
func (t *Tree) Pending() int { return t.pending }

// Commit gives the pending inner nodes consecutive IDs in post-order (left,
// right, node) and returns them in that order. The slice is valid until the
// next call.
func (t *Tree) Commit() []Ref {
	// Drop the buffer after a very large batch, so that its memory is freed.
	const alwaysKept = 1 << 16
	if cap(t.named) > alwaysKept && t.pending < cap(t.named)/16 {
		t.named = nil
	}
	t.named = t.named[:0]
	if t.isUnsettled(t.root) {
		t.settle(t.root)
	}
	t.pending = 0
	return t.named
}

func (t *Tree) isUnsettled(r Ref) bool {
	return r > 0 && t.inner(r).flags&hasPending != 0
}

func (t *Tree) settle(r Ref) {
	n := t.inner(r)
	left, right := t.isUnsettled(n.left), t.isUnsettled(n.right)
	if left {
		t.settle(n.left)
	}
	if right {
		t.settle(n.right)
	}
	n.flags &^= hasPending
	if n.id == 0 {
		n.id = t.nextID()
		t.named = append(t.named, r)
	}
}
