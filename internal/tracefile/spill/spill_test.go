package spill

import (
	"cmp"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

func TestSortsMoreThanItHolds(t *testing.T) {
	type value struct{ N int }
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	random := rand.New(rand.NewPCG(1, 2))
	for _, count := range []int{0, 9, 10, 1005} {
		s := Sorter[value]{Memory: 10, Compare: func(a, b value) int { return cmp.Compare(a.N, b.N) }}
		var want, got []int
		for range count {
			want = append(want, random.IntN(100)-50)
			if err := s.Add(value{want[len(want)-1]}, 1); err != nil || len(s.held) >= 10 {
				t.Fatalf("holds %d values, %v", len(s.held), err)
			}
		}
		for v, err := range s.Sorted() {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, v.N)
		}
		s.Close()
		slices.Sort(want)
		if left, _ := os.ReadDir(dir); !slices.Equal(got, want) || len(left) > 0 {
			t.Errorf("got %v, and left %v", got, left)
		}
	}
}
