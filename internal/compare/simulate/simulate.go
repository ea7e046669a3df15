// Package simulate runs the experiment of Sakai and Yamamoto's paper.
//
// A run starts from the Huffman tree of n members whose weights are uniform in
// [0.1, 0.9]. Then, m times, a member drawn in proportion to its weight leaves
// and a new one joins. Every algorithm sees the same traffic, which follows
// from the seed and the number of the run.
package simulate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/keygrove/keygrove/tree"
)

// Limits on a Config. A run takes about 100 bytes a member.
const (
	MaxMembers = 10_000_000
	MaxChanges = 1_000_000_000
	MaxRuns    = 1_000_000
)

// Config describes an experiment.
type Config struct {
	Members    int // n, the size of the group
	Changes    int // m, the number of times that one member leaves and one joins
	Runs       int
	Seed       uint64
	Algorithms []tree.Algorithm

	// Progress, if set, is called every few milliseconds on the goroutine of
	// Run, and last with done equal to total.
	Progress func(done, total int64)
}

// Result is what one algorithm cost, counted as in the paper.
type Result struct {
	Algorithm tree.Algorithm
	JoinCost  Estimate // inner keys replaced, and the newcomer's own
	LeaveCost Estimate // inner keys replaced
}

// Validate reports the first field that is out of range.
func (c Config) Validate() error {
	for _, field := range []struct {
		name         string
		value, limit int
	}{
		{"members", c.Members, MaxMembers},
		{"changes", c.Changes, MaxChanges},
		{"runs", c.Runs, MaxRuns},
	} {
		if field.value < 1 || field.value > field.limit {
			return fmt.Errorf("%s must be from 1 to %d, not %d", field.name, field.limit, field.value)
		}
	}
	if len(c.Algorithms) == 0 {
		return errors.New("no algorithm to simulate")
	}
	for _, a := range c.Algorithms {
		if !slices.Contains(tree.Algorithms(), a) {
			return fmt.Errorf("unknown algorithm %q: choose from %v", a, tree.Algorithms())
		}
	}
	return nil
}

// Run carries out the experiment and returns a result for each algorithm, in
// their order. It stops with the context's error when that is done.
func Run(ctx context.Context, c Config) ([]Result, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	m := progress{report: c.Progress, total: int64(len(c.Algorithms)) * int64(c.Runs) * c.events()}
	results := make([]Result, len(c.Algorithms))
	for i, a := range c.Algorithms {
		joins, leaves := make([]float64, c.Runs), make([]float64, c.Runs)
		for run := range c.Runs {
			joinKeys, leaveKeys, err := c.runOnce(ctx, a, run, &m)
			if err != nil {
				return nil, err
			}
			joins[run] = float64(joinKeys)/float64(c.Changes) + 1
			leaves[run] = float64(leaveKeys) / float64(c.Changes)
		}
		results[i] = Result{Algorithm: a, JoinCost: estimate(joins), LeaveCost: estimate(leaves)}
	}
	return results, nil
}

// runOnce returns the inner keys that a replaces in one run.
func (c Config) runOnce(ctx context.Context, a tree.Algorithm, run int, m *progress) (joinKeys, leaveKeys int64, err error) {
	g := newGroup(c.Members, c.Seed, run)
	if err := m.advance(ctx, c.Members); err != nil {
		return 0, 0, err
	}
	t, leaves := tree.Huffman(g.weights)
	for range c.Changes {
		slot := g.replaceOne()
		leaveKeys += int64(t.Leave(a, leaves[slot]))
		leaf, keys := t.Join(a, g.weights[slot])
		leaves[slot] = leaf
		joinKeys += int64(keys)
		if err := m.advance(ctx, 2); err != nil {
			return 0, 0, err
		}
	}
	return joinKeys, leaveKeys, nil
}

// events is the number of joins and leaves in one run.
func (c Config) events() int64 { return int64(c.Members) + 2*int64(c.Changes) }

// progress counts events, and now and then reports them and checks the context.
type progress struct {
	report           func(done, total int64)
	done, due, total int64
}

func (m *progress) advance(ctx context.Context, events int) error {
	const interval = 10_000
	m.done += int64(events)
	if m.done < m.due {
		return nil
	}
	m.due = min(m.done+interval, m.total)
	if m.report != nil {
		m.report(m.done, m.total)
	}
	return ctx.Err()
}

// Estimate is a mean over runs, with its 95% confidence interval Mean ± Margin.
// A single run gives no interval, and its Margin is 0.
type Estimate struct {
	Mean, Margin float64
}

// estimate takes one value for each run. Runs are independent; the changes within a run are not.
func estimate(values []float64) Estimate {
	mean, deviation := stat.MeanStdDev(values, nil)
	n := float64(len(values))
	if n < 2 {
		return Estimate{Mean: mean}
	}
	t := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975)
	return Estimate{Mean: mean, Margin: t * deviation / math.Sqrt(n)}
}
