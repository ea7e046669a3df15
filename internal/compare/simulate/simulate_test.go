package simulate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/tree"
)

func mustRun(t *testing.T, c Config) []Result {
	t.Helper()
	results, err := Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return results
}

func small() Config {
	return Config{Members: 50, Changes: 200, Runs: 3, Seed: 7, Algorithms: tree.Algorithms()}
}

func TestPaperTablesReproduce(t *testing.T) {
	for _, column := range Paper() {
		t.Run(fmt.Sprintf("n=%d,m=%d", column.Members, column.Changes), func(t *testing.T) {
			t.Parallel()
			tolerance := 0.15
			if column.Changes == 10_000 {
				tolerance = 0.05
			}
			for _, r := range mustRun(t, column.Config(1, []tree.Algorithm{tree.Alg1, tree.Alg2, tree.Alg3, tree.Alg4})) {
				printed := column.Printed[r.Algorithm]
				t.Logf("%s: join %.3f, leave %.3f, printed %v", r.Algorithm, r.JoinCost, r.LeaveCost, printed)
				if off := math.Abs(r.JoinCost.Mean-printed.JoinCost) > tolerance; off != printed.JoinMisprinted {
					t.Errorf("%s: a join costs %.3f, printed %+v", r.Algorithm, r.JoinCost.Mean, printed)
				}
				if math.Abs(r.LeaveCost.Mean-printed.LeaveCost) > tolerance {
					t.Errorf("%s: a leave costs %.3f, printed %+v", r.Algorithm, r.LeaveCost.Mean, printed)
				}
			}
		})
	}
}

func TestReshapeReplacesFortyPercentFewerKeys(t *testing.T) {
	results := mustRun(t, Config{Members: 10_000, Changes: 10_000, Runs: 3, Seed: 1, Algorithms: []tree.Algorithm{tree.Reshape, tree.Alg4}})
	innerKeys := func(r Result) float64 { return r.JoinCost.Mean - 1 + r.LeaveCost.Mean }
	reshape, alg4 := innerKeys(results[0]), innerKeys(results[1])
	t.Logf("reshape %.3f, alg4 %.3f", reshape, alg4)
	if reshape > 14.3 || reshape > 0.6*alg4 {
		t.Errorf("a leave and a join replace %.3f inner keys, and %.3f under Alg. 4", reshape, alg4)
	}
}

func TestSeedDecidesResults(t *testing.T) {
	c := small()
	first := mustRun(t, c)
	if again := mustRun(t, c); !slices.Equal(first, again) {
		t.Errorf("one seed gave %v and %v", first, again)
	}
	c.Algorithms = c.Algorithms[3:4]
	if alone := mustRun(t, c); alone[0] != first[3] {
		t.Errorf("alone %v, but with others %v", alone[0], first[3])
	}
	c.Seed++
	if other := mustRun(t, c); other[0] == first[3] {
		t.Errorf("two seeds gave %v", other)
	}
}

func TestTrafficIsWhatRunMeasures(t *testing.T) {
	c := small()
	c.Runs = 1
	var traffic []events.Event
	for row, err := range c.Rows {
		if err != nil {
			t.Fatal(err)
		}
		traffic = append(traffic, row.Event)
	}
	var initial []tree.Weight
	for _, e := range traffic[:c.Members] {
		initial = append(initial, tree.Weight(e.Weight))
	}
	for _, want := range mustRun(t, c) {
		group, leaves := tree.Huffman(initial)
		var joinKeys, leaveKeys float64
		for _, e := range traffic[c.Members:] {
			if e.Op == events.OpJoin {
				leaf, keys := group.Join(want.Algorithm, tree.Weight(e.Weight))
				leaves, joinKeys = append(leaves, leaf), joinKeys+float64(keys)
			} else {
				number, _ := strconv.Atoi(e.Member[1:])
				leaveKeys += float64(group.Leave(want.Algorithm, leaves[number-1]))
			}
		}
		m := float64(c.Changes)
		if got := (Result{want.Algorithm, Estimate{Mean: joinKeys/m + 1}, Estimate{Mean: leaveKeys / m}}); got != want {
			t.Errorf("the traffic costs %v, but Run says %v", got, want)
		}
	}
}

func TestEstimateUsesStudentsT(t *testing.T) {
	got := estimate([]float64{1, 2, 3, 4, 5})
	if want := 2.7764 * math.Sqrt(2.5/5); got.Mean != 3 || math.Abs(got.Margin-want) > 1e-4 {
		t.Errorf("got %v, want 3 ± %.4f", got, want)
	}
}

func TestProgressRisesToTotal(t *testing.T) {
	c := small()
	c.Changes = 5000
	var calls, last, whole int64
	c.Progress = func(done, total int64) {
		if done <= last || done > total {
			t.Errorf("progress went from %d to %d of %d", last, done, total)
		}
		calls, last, whole = calls+1, done, total
	}
	mustRun(t, c)
	if calls < 10 || last != whole {
		t.Errorf("%d calls ended at %d of %d", calls, last, whole)
	}
}

func TestCancelStopsARun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c := small()
	c.Changes = MaxChanges
	c.Progress = func(done, _ int64) {
		if done > 1000 {
			cancel()
		}
	}
	if _, err := Run(ctx, c); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestBadConfigIsRefused(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"members must be":          func(c *Config) { c.Members = 0 },
		"changes must be":          func(c *Config) { c.Changes = -1 },
		"runs must be":             func(c *Config) { c.Runs = MaxRuns + 1 },
		"no algorithm":             func(c *Config) { c.Algorithms = nil },
		`unknown algorithm "alg5"`: func(c *Config) { c.Algorithms = []tree.Algorithm{"alg5"} },
	} {
		c := small()
		change(&c)
		if _, err := Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
