package projection

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/keygrove/keygrove/internal/base/wire"
)

// naiveWindow is idWindow's twin. It never forgets, and compares sequences.
type naiveWindow map[string]struct{ first, last uint64 }

func (w naiveWindow) note(seq uint64, id string) uint64 {
	seen, ok := w[id]
	if !ok || seq-seen.last > DuplicateWindow {
		seen.first = seq
	}
	seen.last = seq
	w[id] = seen
	return seen.first
}

func TestWindowAgreesWithAMap(t *testing.T) {
	tests := map[string]struct {
		start              uint64
		stride, ids, notes int
	}{
		"dense":                    {0, 1, 700_000, 1_200_000},
		"sparse":                   {0, 2000, 1000, 50_000},
		"past the window at first": {3*DuplicateWindow - 1, 300, 5000, 30_000},
		"across 2^32":              {1<<32 - DuplicateWindow, 300, 5000, 30_000},
		"a few ids, far apart":     {0, DuplicateWindow / 2, 4, 5000},
	}
	for name, tt := range tests {
		var fast idWindow
		naive, random, seq := naiveWindow{}, rand.New(rand.NewPCG(1, 1)), tt.start
		for i := range tt.notes {
			seq += 1 + uint64(random.IntN(tt.stride))
			id := strconv.Itoa(random.IntN(tt.ids))
			if got, want := fast.note(seq, "g", id), naive.note(seq, id); got != want {
				t.Fatalf("%s: id %s at %d was first seen at %d, not %d", name, id, seq, want, got)
			}
			if i%(tt.notes/3) == 10 {
				fast = restored(t, fast)
			}
		}
	}
}

func restored(t *testing.T, w idWindow) (copied idWindow) {
	r := wire.NewReader(w.append(nil))
	copied.read(r)
	if err := r.End(); err != nil {
		t.Fatal(err)
	}
	return copied
}

func TestWindowEdges(t *testing.T) {
	for _, first := range []uint64{1, 255, 256, DuplicateWindow - 1, DuplicateWindow, DuplicateWindow + 1} {
		for gap, duplicate := range map[uint64]bool{DuplicateWindow - 1: true, DuplicateWindow: true, DuplicateWindow + 1: false} {
			var w idWindow
			w.note(first, "g", "id")
			w.note(first+gap-1, "g", "the one before")
			if w = restored(t, w); (w.note(first+gap, "g", "id") == first) != duplicate {
				t.Errorf("at %d and %d later: duplicate is not %t", first, gap, duplicate)
			}
		}
	}
}

func TestGroupAndIDDoNotRunTogether(t *testing.T) {
	var w idWindow
	w.note(1, "ab", "c")
	if w.note(2, "a", "bc") != 2 || w.note(3, "other", "c") != 3 {
		t.Error("an id of another group counts as a duplicate")
	}
}

func TestAnIDIsNewAfter2To32Sequences(t *testing.T) {
	var w idWindow
	w.note(5, "g", "id")
	if seq := uint64(1<<32 + 6); w.note(seq, "g", "id") != seq {
		t.Error("it counts as a duplicate")
	}
}
