//go:build !race

package tree_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/keygrove/keygrove/tree"
)

// This counts keys, which the work of a change follows. The benchmarks time it.
// Nothing in it is concurrent, so it is left out under the race detector, which is slow.
func TestKeysPerChangeGrowAsLogNUpToAMillionMembers(t *testing.T) {
	t.Parallel()
	for _, a := range []tree.Algorithm{tree.Alg3, tree.Alg4, tree.Reshape} {
		t.Run(string(a), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(1, 0))
			var group tree.Tree
			var leaves []tree.Ref
			join := func() (tree.Ref, int) {
				return group.Join(a, tree.One/10+tree.Weight(random.Int64N(int64(tree.One*8/10))))
			}
			for n := 1000; n <= 1_000_000; n *= 10 {
				for len(leaves) < n {
					leaf, _ := join()
					leaves = append(leaves, leaf)
				}
				group.Commit()
				const changes = 1000
				keys := 0
				for range changes {
					i := random.IntN(n)
					group.Leave(a, leaves[i])
					keys += len(group.Commit())
					leaves[i], _ = join()
					keys += len(group.Commit())
				}
				if mean, bound := float64(keys)/(2*changes), math.Log2(float64(n))+1; mean > bound {
					t.Errorf("a change among %d members replaces %.1f keys, want at most %.1f", n, mean, bound)
				}
			}
		})
	}
}
