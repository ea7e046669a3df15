package tree

import (
	"crypto/sha256"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"testing"
)

// twinned makes each reshape on the tree and on its twin, and compares them.
type twinned struct {
	*Tree
	t    *testing.T
	used map[string]bool
}

func (w twinned) change(a Algorithm, op string, leaf Ref, weight Weight) (_ Ref, keys int) {
	w.t.Helper()
	var want *twin
	if a == Reshape && w.Len() > 1 && op != "reweigh" {
		want = twinOf(w.Tree, w.used)
		map[string]func(){
			"join":    func() { want.join(weight) },
			"leave":   func() { want.leave(leaf) },
			"refresh": func() { want.refresh(leaf) },
		}[op]()
	}
	switch op {
	case "join":
		leaf, keys = w.Join(a, weight)
	case "leave":
		keys = w.Leave(a, leaf)
	case "refresh":
		keys = w.Refresh(a, leaf)
	case "reweigh":
		w.Reweigh(leaf, weight)
	}
	if want != nil && (w.String() != want.root.String() || int64(w.haste) != want.haste) {
		w.t.Fatalf("after a %s:\n got %s\nwant %s", op, w, want.root)
	}
	return leaf, keys
}

func (w twinned) String() string { return twinOf(w.Tree, nil).root.String() }

func TestReshapeFollowsItsSpecification(t *testing.T) {
	forEach(t, func(t *testing.T, h *history) {
		w := twinned{h.grow(Alg3, 40).Tree, t, map[string]bool{}}
		for range 30 {
			joins, reach := h.random.IntN(30), 1<<h.random.IntN(8)
			for range joins {
				leaf, _ := w.change(Reshape, "join", None, h.weigh(h.random))
				h.members = append(h.members, leaf)
			}
			w.change(Reshape, "refresh", h.members[h.anyone()], 0)
			for range joins {
				i := len(h.members) - 1 - h.random.IntN(min(reach, len(h.members)))
				w.change(Reshape, "leave", h.members[i], 0)
				h.members = slices.Delete(h.members, i, i+1)
			}
		}
	})
}

// Stored logs are replayed under reshape's rules. If this test fails, updateFronts the
// code: the vector is never made anew.
func TestReshapeNeverChanges(t *testing.T) {
	f, err := os.Open("testdata/reshape.csv")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	records, err := csv.NewReader(f).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	w := twinned{new(Tree), t, map[string]bool{}}
	leaves := map[string]Ref{}
	for i, record := range records[1:] {
		a, op, member := Algorithm(record[0]), record[1], record[2]
		weight, _ := strconv.Atoi(record[3]) // empty for a leave or a refresh
		leaf, keys := w.change(a, op, leaves[member], Weight(weight))
		leaves[member] = leaf
		if got := []string{strconv.Itoa(keys), digest(w.String())}; !slices.Equal(got, record[4:]) {
			t.Fatalf("line %d: got %v, want %v", i+2, got, record[4:])
		}
	}
	for _, rule := range []string{"park", "carry", "shallowest leaf", "by score", "by height", "calm", "bonus"} {
		if !w.used[rule] {
			t.Errorf("the vector does not pin the rule %q", rule)
		}
	}
}

func digest(text string) string { return fmt.Sprintf("%.4x", sha256.Sum256([]byte(text))) }

// An order picks the next leaver, by its place among the members.
var orders = map[string]func(*history) int{
	"oldest first":     func(*history) int { return 0 },
	"newest first":     func(h *history) int { return len(h.members) - 1 },
	"shallowest first": func(h *history) int { return slices.Index(h.members, h.shallowestLeaf()) },
	"deepest first":    func(h *history) int { return slices.Index(h.members, deepestLeaf(h.Tree)) },
	"any":              (*history).anyone,
}

func deepestLeaf(t *Tree) Ref {
	r := t.Root()
	for !r.IsLeaf() {
		left, right := t.Children(r)
		if r = left; t.height(right) > t.height(left) {
			r = right
		}
	}
	return r
}

func TestReshapeStaysWithinItsBoundUnderHardOrders(t *testing.T) {
	for name, next := range orders {
		t.Run(name, func(t *testing.T) {
			forEach(t, func(t *testing.T, h *history) {
				largest := 0
				run := func(joins, leaves int) {
					for i := range joins + leaves {
						if i < joins {
							h.join(Reshape)
						} else {
							h.leave(Reshape, next(h))
						}
						largest = max(largest, h.Len())
						if bound := 3*math.Log2(float64(largest)) + 8; float64(h.Height()) > bound {
							t.Fatalf("height %d with at most %d members", h.Height(), largest)
						}
					}
					mustBeSound(t, h.Tree)
				}
				for _, size := range []int{30, 500} {
					run(size, 0)                             // pure growth
					for _, burst := range []int{1, 7, 100} { // churn and bursts
						for range 300 / burst {
							run(burst, burst)
						}
					}
					run(0, size) // mass exit
				}
			})
		})
	}
}

func TestReshapeGrowsForTwoKeysAJoin(t *testing.T) {
	const n = 1 << 15
	forEach(t, func(t *testing.T, h *history) {
		keys := 0
		for range n {
			keys += h.join(Reshape)
			if h.Height() > heightBound(h.Len()) {
				t.Fatalf("height %d with %d members", h.Height(), h.Len())
			}
		}
		if keys > 2*n {
			t.Errorf("%d joins replaced %d keys", n, keys)
		}
	})
}

func TestReshapeTakesOverATallTree(t *testing.T) {
	for name, next := range orders {
		t.Run(name, func(t *testing.T) {
			h := newHistory(1, weighings["lightest"]).grow(Alg3, 3000)
			if h.Height() < 1000 {
				t.Fatalf("the tree is only %d tall", h.Height())
			}
			for range 500 {
				limit := max(h.Height(), heightBound(3001))
				h.join(Reshape)
				joined := h.Height()
				h.leave(Reshape, next(h))
				if max(joined, h.Height()) > limit {
					t.Fatalf("the height rose to %d and %d, over %d", joined, h.Height(), limit)
				}
			}
			if name == "any" && h.Height() > heightBound(3001) {
				t.Errorf("the height is still %d", h.Height())
			}
		})
	}
}

func TestReshapeLearnsWhetherNewcomersLeaveFirst(t *testing.T) {
	h := newHistory(1, weighings["equal"]).grow(Reshape, 4096)
	meanKeys := func(next func() int) float64 {
		const rounds = 3000
		keys := 0
		for range rounds {
			keys += h.join(Reshape) + h.leave(Reshape, next())
		}
		return float64(keys) / rounds
	}
	// By weights alone a join and a leave cost about log2(4096) + 1 keys.
	if keys := meanKeys(func() int { return len(h.members) - 1 - h.random.IntN(64) }); keys > 9 {
		t.Errorf("%.2f keys when one of the newest 64 leaves", keys)
	}
	if keys := meanKeys(h.anyone); keys > 13.3 || h.haste > hasteThreshold {
		t.Errorf("%.2f keys and a haste of %d when anyone leaves", keys, h.haste)
	}
}

func TestClockStopsRatherThanWraps(t *testing.T) {
	h := newHistory(1, uniform).grow(Reshape, 100)
	h.clock = math.MaxUint32 - 50
	for range 1000 {
		h.step(Reshape, 100)
	}
	h.Commit()
	if tr := mustDecode(t, mustEncode(t, h.Tree)); tr.clock != math.MaxUint32 {
		t.Errorf("the clock reads %d", tr.clock)
	}
}
