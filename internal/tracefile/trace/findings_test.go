package trace

import (
	"slices"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
)

func TestFindingsCountAllAndListTheFirst(t *testing.T) {
	var f Findings
	for line := range uint64(2 * maxPlaces) {
		f.Count(line+2, events.Receipt{Outcome: events.Rejected, Code: events.CodeAlreadyMember, Reason: "why"})
	}
	for line, second := range []int64{1, 9, 2, 2, 3} {
		f.CheckOrder(uint64(line), time.Unix(second, 0))
		f.CheckOrder(0, time.Time{})
	}
	want := []string{
		"2000 events rejected as a double join, at lines 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 1990 more; the first: why",
		"1 event out of time order, at line 2: its time is before that of the row above; rows are taken in the file's order",
	}
	if got := f.Sentences("line"); !slices.Equal(got, want) || len(f.List()[0].At) != maxPlaces {
		t.Errorf("got %q", got)
	}
}
