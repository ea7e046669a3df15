package recent

import "testing"

func TestAMapKeepsItsLatestEntriesAndForgetsTheOldest(t *testing.T) {
	var m Map[int, int]
	const total = 2*Kept + 1
	for i := range total {
		m.Set(i, -i)
	}
	for i := total - Kept; i < total; i++ {
		if got, ok := m.Get(i); !ok || got != -i {
			t.Fatalf("entry %d is %d, %t", i, got, ok)
		}
	}
	if _, ok := m.Get(0); ok {
		t.Error("the first entry is still there")
	}
}
