package tree

import (
	"math/rand/v2"
	"testing"
)

// weighings are ways to draw a member's weight.
var weighings = map[string]func(*rand.Rand) Weight{
	"equal":    func(*rand.Rand) Weight { return One / 2 },
	"lightest": func(*rand.Rand) Weight { return MinWeight },
	"uniform":  uniform,
	"ties":     func(r *rand.Rand) Weight { return One / 4 * Weight(1+r.IntN(4)) },
	"skewed":   func(r *rand.Rand) Weight { return max(One>>r.IntN(11), MinWeight) },
	"extreme":  func(r *rand.Rand) Weight { return []Weight{MinWeight, MinWeight, MinWeight, One}[r.IntN(4)] },
}

func uniform(r *rand.Rand) Weight { return MinWeight + Weight(r.Int64N(int64(One-MinWeight+1))) }

// history drives a tree through seeded random changes.
type history struct {
	*Tree
	random  *rand.Rand
	weigh   func(*rand.Rand) Weight
	members []Ref // oldest first
	grafts  bool  // whether step may graft
}

func newHistory(seed uint64, weigh func(*rand.Rand) Weight) *history {
	return &history{Tree: new(Tree), random: rand.New(rand.NewPCG(seed, 0)), weigh: weigh}
}

func (h *history) join(a Algorithm) (keys int) {
	leaf, keys := h.Join(a, h.weigh(h.random))
	h.members = append(h.members, leaf)
	return keys
}

func (h *history) grow(a Algorithm, members int) *history {
	for h.Len() < members {
		h.join(a)
	}
	return h
}

// leave removes the member that is i-th oldest.
func (h *history) leave(a Algorithm, i int) (keys int) {
	leaf := h.members[i]
	h.members = append(h.members[:i], h.members[i+1:]...)
	return h.Leave(a, leaf)
}

func (h *history) anyone() int { return h.random.IntN(len(h.members)) }

func (h *history) anyAlgorithm() Algorithm {
	all := Algorithms()
	return all[h.random.IntN(len(all))]
}

// step makes one change of any kind, so that the group tends to the given size.
func (h *history) step(a Algorithm, size int) (keys int) {
	if len(h.members) == 0 {
		return h.join(a)
	}
	switch kind := h.random.IntN(20); {
	case kind == 0:
		return h.Rotate()
	case kind == 1:
		return h.Refresh(a, h.members[h.anyone()])
	case kind == 2:
		h.Reweigh(h.members[h.anyone()], h.weigh(h.random))
		return 0
	case h.random.IntN(2*size) < len(h.members):
		if kind < 12 {
			return h.leave(a, max(0, len(h.members)-1-h.random.IntN(3)))
		}
		return h.leave(a, h.anyone())
	case h.grafts && a != Reshape && kind < 12:
		leaf, keys := h.Graft(a, h.weigh(h.random))
		h.members = append(h.members, leaf)
		return keys
	}
	return h.join(a)
}

// forEach runs a subtest for every weighing.
func forEach(t *testing.T, test func(*testing.T, *history)) {
	t.Helper()
	for name, weigh := range weighings {
		t.Run(name, func(t *testing.T) { test(t, newHistory(1, weigh)) })
	}
}

// shape is the tree without its Refs and IDs, in post-order.
func shape(t *Tree) string {
	var text []byte
	for r := range t.postOrder {
		if r.IsLeaf() {
			text = append(text, byte('a'+t.leaf(r).born%26), byte('a'+t.Weight(r)%26))
		} else {
			text = append(text, ')')
		}
	}
	return string(text)
}

// mustBeSound checks all that a tree caches against a plain count.
func mustBeSound(t testing.TB, tr *Tree) {
	t.Helper()
	pending := 0
	var count func(r, parent Ref) innerNode
	count = func(r, parent Ref) innerNode {
		if tr.Parent(r) != parent {
			t.Fatalf("node %d has parent %d, want %d", r, tr.Parent(r), parent)
		}
		if r.IsLeaf() {
			return innerNode{weight: tr.Weight(r), size: 1, newest: tr.leaf(r).born}
		}
		got := *tr.inner(r)
		a, b := count(got.left, r), count(got.right, r)
		want := got
		want.weight, want.size, want.newest = a.weight+b.weight, a.size+b.size, max(a.newest, b.newest)
		want.height, want.nearest = max(a.height, b.height)+1, min(a.nearest, b.nearest)+1
		want.flags |= (a.flags | b.flags) & hasPending
		if got.id == 0 {
			want.flags |= hasPending
			pending++
		}
		if got != want {
			t.Fatalf("node %d is %+v, want %+v", r, got, want)
		}
		return got
	}
	if tr.Root() != None {
		count(tr.Root(), None)
	}
	if tr.Pending() != pending {
		t.Fatalf("Pending is %d, want %d", tr.Pending(), pending)
	}
}
