package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/tree"
)

func measureAlg4(ctx context.Context, b *bench) ([]figure, error) {
	members, changes, scans := b.size(100_000), b.size(300_000), b.size(300)
	trees := map[tree.Algorithm]*churningTree{}
	timings := map[tree.Algorithm]*samples{}
	algorithms := []tree.Algorithm{tree.Alg3, tree.Alg4, tree.Reshape}
	for _, a := range algorithms {
		trees[a], timings[a] = newChurningTree(a, members), new(samples)
	}
	var scanning samples
	for range b.runs {
		for _, a := range algorithms {
			if err := b.time(string(a), timings[a], func() error { trees[a].churn(changes); return ctx.Err() }); err != nil {
				return nil, err
			}
		}
		if err := b.time("scan", &scanning, func() error { return trees[tree.Alg4].churnByScan(scans) }); err != nil {
			return nil, err
		}
	}
	each := func(a tree.Algorithm) float64 { return 1 / timings[a].rate(changes) }
	what := func(pair string) string { return fmt.Sprintf("%s, %s members", pair, text.Thousands(members)) }
	return []figure{
		{what("alg4 against the scan"), seconds, each(tree.Alg4), 1 / scanning.rate(scans), target{atLeast: 200}, true},
		{what("alg4 against alg3"), seconds, each(tree.Alg4), each(tree.Alg3), target{atMost: 3}, false},
		{what: what("reshape against alg3"), unit: seconds, keygrove: each(tree.Reshape), baseline: each(tree.Alg3)},
	}, nil
}

// A churningTree is a group with no names and no keys, so that only placement counts.
type churningTree struct {
	tree.Tree
	algorithm tree.Algorithm
	leaves    []tree.Ref
	random    *rand.Rand
}

func newChurningTree(a tree.Algorithm, members int) *churningTree {
	t := &churningTree{algorithm: a, leaves: make([]tree.Ref, members), random: rand.New(rand.NewPCG(1, 0))}
	for i := range t.leaves {
		t.leaves[i], _ = t.Join(a, tree.Weight(paperWeight(t.random)))
	}
	t.churn(members) // a tree built by joins alone has unrealistically good memory locality
	return t
}

// removeOne removes a member, and returns its place in leaves and its successor's weight.
func (t *churningTree) removeOne() (int, tree.Weight) {
	i := t.random.IntN(len(t.leaves))
	t.Leave(t.algorithm, t.leaves[i])
	return i, tree.Weight(paperWeight(t.random))
}

func (t *churningTree) churn(count int) {
	for range count {
		i, w := t.removeOne()
		t.leaves[i], _ = t.Join(t.algorithm, w)
		t.Commit()
	}
}

// churnByScan finds each newcomer's place as the paper does. The tree cannot be told
// where to insert, so it also searches. That adds under 0.1% of the time, and checks the scan.
func (t *churningTree) churnByScan(count int) error {
	for range count {
		i, w := t.removeOne()
		s := scan{tree: &t.Tree, perLevel: w + tree.One, cost: math.MaxInt64}
		s.visit(t.Root(), 0)
		t.leaves[i], _ = t.Join(t.algorithm, w)
		if chosen, _ := t.Children(t.Parent(t.leaves[i])); chosen != s.best {
			return errors.New("the scan and the tree chose different nodes")
		}
		t.Commit()
	}
	return nil
}

type scan struct {
	tree     *tree.Tree
	perLevel tree.Weight

	best        tree.Ref
	cost, depth tree.Weight
}

func (s *scan) visit(r tree.Ref, depth tree.Weight) {
	for ; r != tree.None; depth++ {
		if cost := depth*s.perLevel + s.tree.Weight(r); cost < s.cost || cost == s.cost && depth < s.depth {
			s.best, s.cost, s.depth = r, cost, depth
		}
		left, right := s.tree.Children(r)
		if left != tree.None {
			s.visit(left, depth+1)
		}
		r = right
	}
}
