package importer

import (
	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// A Tally counts events by their outcomes.
type Tally struct {
	Applied    int `json:"applied"`
	Rejected   int `json:"rejected"`
	Duplicates int `json:"duplicates"`
	// Findings give the lines of those that were not applied.
	Findings trace.Findings `json:"findings"`
}

// Total returns how many events were counted.
func (t *Tally) Total() int { return t.Applied + t.Rejected + t.Duplicates }

func (t *Tally) count(line int, r events.Receipt) {
	t.Findings.Count(uint64(line), r)
	switch r.Outcome {
	case events.Applied:
		t.Applied++
	case events.Rejected:
		t.Rejected++
	case events.Duplicate:
		t.Duplicates++
	}
}
