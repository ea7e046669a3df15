package tree

import "math/bits"

// Every key on a changed path is replaced anyway, so the subtrees that hang off
// the path can be put together in any shape at no further cost. Reshape picks
// the shape in which the next leave is likely to be cheapest.
//
// Logs are replayed under these rules, so no constant or tie here or in
// haste.go can ever change. docs/algorithms.md specifies them.

// minMerge is the fewest subtrees, the newcomer included, that a join merges.
const minMerge = 8

// stackPathLen is the longest path that is handled without a heap allocation.
const stackPathLen = 48

// heightBound is the height that Reshape lets a tree of n members reach.
func heightBound(n int) int { return 3*(bits.Len(uint(n))-1) + 8 }

func (t *Tree) reshapeJoin(leaf Ref) (keys int) {
	var buf [stackPathLen]Ref
	end := t.joinPathEnd()
	if keys, ok := t.rebuild(end, append(t.siblings(buf[:0], end), end, leaf)); ok {
		return keys
	}
	// The shallowest leaf is within log2(n) of the root, so there is always
	// room beside it.
	end = t.shallowestLeaf()
	keys, _ = t.rebuild(end, append(t.siblings(buf[:0], end), end, leaf))
	return keys
}

// A leave or a refresh always fits, because the old shape did.

func (t *Tree) reshapeLeave(leaf Ref) (keys int) {
	var buf [stackPathLen]Ref
	keys, _ = t.rebuild(leaf, t.siblings(buf[:0], leaf))
	return keys
}

func (t *Tree) reshapeRefresh(leaf Ref) (keys int) {
	var buf [stackPathLen]Ref
	keys, _ = t.rebuild(leaf, append(t.siblings(buf[:0], leaf), leaf))
	return keys
}

// joinPathEnd returns the end of the path that a join rebuilds. Usually that is the
// root, so the newcomer goes beside it at the cost of one key. After many joins in a
// row, the path goes down past the small subtrees that they left at the top, and the
// rebuild merges them, much as a binary counter carries.
func (t *Tree) joinPathEnd() Ref {
	end, subtrees, members := t.root, 1, 1
	for t.Size(end) >= 2*members {
		larger, smaller := t.Children(end)
		if t.Size(smaller) > t.Size(larger) {
			larger, smaller = smaller, larger
		}
		if t.Size(smaller) > members {
			break
		}
		end, subtrees, members = larger, subtrees+1, members+t.Size(smaller)
	}
	if subtrees < minMerge {
		return t.root
	}
	return end
}

// siblings appends the subtrees that hang off the path to r, the deepest first.
func (t *Tree) siblings(list []Ref, r Ref) []Ref {
	for p := t.Parent(r); p != None; r, p = p, t.inner(p).parent {
		list = append(list, t.sibling(p, r))
	}
	return list
}

// rebuild replaces the ancestors of end by a new top over the given subtrees.
// If no such tree is low enough it reports false, and changes nothing.
func (t *Tree) rebuild(end Ref, subtrees []Ref) (keys int, ok bool) {
	var members int
	var weight Weight
	for _, r := range subtrees {
		members, weight = members+t.Size(r), weight+t.Weight(r)
	}
	limit := max(heightBound(members), t.Height())

	var buf [2 * stackPathLen]part
	p := plan(buf[:0])
	for _, r := range subtrees {
		p = append(p, part{ref: r, height: int32(t.height(r)), score: t.score(r, members, weight)})
	}
	if p = p.pairUp(sum); p.height() > limit {
		p = p[:0]
		for _, r := range subtrees {
			p = append(p, part{ref: r, height: int32(t.height(r)), score: int64(t.height(r))})
		}
		if p = p.pairUp(taller); p.height() > limit {
			return 0, false
		}
	}

	for r := t.Parent(end); r != None; {
		parent := t.inner(r).parent
		t.release(r)
		r = parent
	}
	t.build(p)
	return len(subtrees) - 1, true
}
