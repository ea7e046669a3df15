package tree

import (
	"cmp"
	"slices"
)

// Huffman returns a committed tree of members with these weights whose expected
// cost of a leave is the least possible, and the leaf of each weight.
func Huffman(weights []Weight) (*Tree, []Ref) {
	t := new(Tree)
	leaves := make([]Ref, len(weights))
	p := make(plan, len(weights), 2*len(weights))
	for i, w := range weights {
		mustBeInRange(w)
		leaves[i] = t.newLeaf(w)
		p[i] = part{ref: leaves[i], score: int64(w)}
	}
	if len(p) > 0 {
		t.build(p.pairUp(sum))
	}
	t.Commit()
	return t, leaves
}

// plan describes a tree, so that its height can be checked before it is built. It
// lists the subtrees that exist, then the pairs to make, each after its children.
type plan []part

type part struct {
	score       int64
	ref         Ref // None in a pair that is not built yet
	height      int32
	order       int32 // of a subtree: its index before sorting, which is faster than a stable sort
	left, right int32 // of a pair: the indexes of its children in the plan
}

func (p plan) height() int { return int(p[len(p)-1].height) }

// Two ways to score a pair. Over weights, sum gives the least expected depth.
// Over heights, taller gives the least height.
func sum(a, b int64) int64    { return a + b }
func taller(a, b int64) int64 { return max(a, b) + 1 }

// pairUp completes a plan of subtrees by Huffman's rule: pair the two lowest
// scores until one is left. The lower goes right. On a tie a subtree comes
// before a pair, and then the earlier one first.
func (p plan) pairUp(score func(a, b int64) int64) plan {
	for i := range p {
		p[i].order = int32(i)
	}
	slices.SortFunc(p, func(a, b part) int {
		if a.score != b.score {
			return cmp.Compare(a.score, b.score)
		}
		return int(a.order - b.order)
	})

	// Pairs are made in order of score, so they are a second sorted queue.
	subtrees := len(p)
	nextSubtree, nextPair := 0, subtrees
	takeLowest := func() int32 {
		if nextPair == len(p) || nextSubtree < subtrees && p[nextSubtree].score <= p[nextPair].score {
			nextSubtree++
			return int32(nextSubtree - 1)
		}
		nextPair++
		return int32(nextPair - 1)
	}
	for range subtrees - 1 {
		right := takeLowest()
		left := takeLowest()
		p = append(p, part{
			score:  score(p[left].score, p[right].score),
			height: max(p[left].height, p[right].height) + 1,
			left:   left,
			right:  right,
		})
	}
	return p
}

// build replaces the whole tree by the one that a complete plan describes.
func (t *Tree) build(p plan) {
	for i := len(p)/2 + 1; i < len(p); i++ {
		p[i].ref = t.pair(p[p[i].left].ref, p[p[i].right].ref)
	}
	t.replace(None, None, p[len(p)-1].ref)
}
