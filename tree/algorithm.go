package tree

import "fmt"

// Algorithm decides where a newcomer goes. A tree does not remember one, so
// each change may use another.
type Algorithm string

// Alg1 to Alg4 are from Sakai and Yamamoto, "Asymptotically Optimal Tree-based
// Group Key Management Schemes". Their rules and ties are in docs/algorithms.md.
const (
	// Balanced ignores weights and splits the shallowest leaf.
	Balanced Algorithm = "balanced"
	// Alg1 descends to the lighter child until neither outweighs the newcomer.
	Alg1 Algorithm = "alg1"
	// Alg2 picks the node where the expected cost of leaves grows least.
	Alg2 Algorithm = "alg2"
	// Alg3 is Alg1 that also counts the cost of the join.
	Alg3 Algorithm = "alg3"
	// Alg4 is Alg2 that also counts the cost of the join.
	Alg4 Algorithm = "alg4"
	// Reshape puts newcomers near the root, and rearranges the subtrees along
	// every path whose keys must be replaced anyway.
	Reshape Algorithm = "reshape"
)

// Algorithms returns every algorithm, the baseline first.
func Algorithms() []Algorithm {
	return []Algorithm{Balanced, Alg1, Alg2, Alg3, Alg4, Reshape}
}

func mustBeKnown(a Algorithm) {
	switch a {
	case Balanced, Alg1, Alg2, Alg3, Alg4, Reshape:
	default:
		panic(fmt.Sprintf("tree: unknown algorithm %q", string(a)))
	}
}

// place returns the node at which a inserts a newcomer of weight w. A join
// happens for certain, so Alg. 3 and 4 count it by adding one to the weight.
func (t *Tree) place(a Algorithm, w Weight) Ref {
	switch a {
	case Alg1:
		return t.descend(w)
	case Alg3:
		return t.descend(w + One)
	case Alg2:
		if t.alg2 == nil {
			t.alg2 = &index{current: alg2Indexed, lo: MinWeight, hi: One}
		}
		return t.alg2.cheapest(t, w)
	case Alg4:
		if t.alg4 == nil {
			t.alg4 = &index{current: alg4Indexed, lo: MinWeight + One, hi: One + One}
		}
		return t.alg4.cheapest(t, w+One)
	default:
		return t.shallowestLeaf()
	}
}

// descend is the search of Alg. 1 and 3. Between equal children it goes right.
func (t *Tree) descend(w Weight) Ref {
	x := t.root
	for !x.IsLeaf() {
		n := t.inner(x)
		left, right := t.Weight(n.left), t.Weight(n.right)
		switch {
		case w >= left && w >= right:
			return x
		case left >= right:
			x = n.right
		default:
			x = n.left
		}
	}
	return x
}

// shallowestLeaf returns the leftmost of the shallowest leaves.
func (t *Tree) shallowestLeaf() Ref {
	x := t.root
	for !x.IsLeaf() {
		n := t.inner(x)
		if t.nearest(n.left) < n.nearest {
			x = n.left
		} else {
			x = n.right
		}
	}
	return x
}
