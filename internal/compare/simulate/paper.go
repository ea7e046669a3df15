package simulate

import "github.com/keygrove/keygrove/tree"

// Column is one setting of the paper's two tables.
type Column struct {
	Members, Changes int
	Runs             int                       // enough for margins of about 0.02; the paper states none
	Printed          map[tree.Algorithm]Figure // Alg. 1 to 4
}

// Figure is what the paper prints for one algorithm in one column.
type Figure struct {
	JoinCost, LeaveCost float64

	// JoinMisprinted marks the one figure that does not reproduce.
	JoinMisprinted bool
}

// Config returns the experiment that reproduces the column.
func (c Column) Config(seed uint64, algorithms []tree.Algorithm) Config {
	return Config{Members: c.Members, Changes: c.Changes, Runs: c.Runs, Seed: seed, Algorithms: algorithms}
}

// Paper returns the columns of the paper's Tables I (joins) and II (leaves).
func Paper() []Column {
	return []Column{
		{Members: 100, Changes: 100, Runs: 400, Printed: map[tree.Algorithm]Figure{
			tree.Alg1: {JoinCost: 7.42, LeaveCost: 5.46},
			tree.Alg2: {JoinCost: 7.53, LeaveCost: 5.39},
			tree.Alg3: {JoinCost: 6.50, LeaveCost: 5.75},
			tree.Alg4: {JoinCost: 6.51, LeaveCost: 5.57},
		}},
		{Members: 100, Changes: 10_000, Runs: 10, Printed: map[tree.Algorithm]Figure{
			tree.Alg1: {JoinCost: 7.32, LeaveCost: 5.51},
			tree.Alg2: {JoinCost: 7.35, LeaveCost: 5.45},
			tree.Alg3: {JoinCost: 6.23, LeaveCost: 5.76},
			tree.Alg4: {JoinCost: 6.26, LeaveCost: 5.71},
		}},
		{Members: 10_000, Changes: 100, Runs: 60, Printed: map[tree.Algorithm]Figure{
			tree.Alg1: {JoinCost: 13.19, LeaveCost: 12.11, JoinMisprinted: true},
			tree.Alg2: {JoinCost: 14.23, LeaveCost: 12.03},
			tree.Alg3: {JoinCost: 12.85, LeaveCost: 12.26},
			tree.Alg4: {JoinCost: 13.02, LeaveCost: 12.13},
		}},
		{Members: 10_000, Changes: 10_000, Runs: 6, Printed: map[tree.Algorithm]Figure{
			tree.Alg1: {JoinCost: 14.14, LeaveCost: 12.19},
			tree.Alg2: {JoinCost: 14.20, LeaveCost: 12.14},
			tree.Alg3: {JoinCost: 13.12, LeaveCost: 12.33},
			tree.Alg4: {JoinCost: 13.14, LeaveCost: 12.28},
		}},
	}
}
