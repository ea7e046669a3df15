package parallel

import (
	"fmt"
	"slices"
	"testing"
)

func TestEachIndexIsWorkedOnOnceAndTheEarliestErrorWins(t *testing.T) {
	for _, n := range []int{0, 1, 7, 8, 700, 701} {
		visits := make([]int, n)
		err := Chunks(n, 7, func(from, to int) error {
			for i := from; i < to; i++ {
				visits[i]++
			}
			if from == 0 {
				return nil
			}
			return fmt.Errorf("from %d", from)
		})
		if !slices.Equal(visits, slices.Repeat([]int{1}, n)) || (err == nil) != (n <= 7) || err != nil && err.Error() != "from 7" {
			t.Errorf("%d indexes: visited %v, with %v", n, visits, err)
		}
	}
}
