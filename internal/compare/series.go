package compare

import "time"

// A Histogram counts changes by the number of keys that they replaced.
type Histogram []int64

func (h *Histogram) add(keys int) {
	for len(*h) <= keys {
		*h = append(*h, 0)
	}
	(*h)[keys]++
}

// percentile returns the least number of keys that this percentage of changes do not exceed.
func (h *Histogram) percentile(percent int64) int {
	var total, seen int64
	for _, count := range *h {
		total += count
	}
	for keys, count := range *h {
		if seen += count; seen*100 >= total*percent {
			return keys
		}
	}
	return 0
}

// A Period is a run of consecutive changes.
type Period struct {
	Changes, Keys int64
	End           time.Time // zero if the traffic has no times
	Members       int       // in all groups, at the end
}

const maxPeriods = 128

// A timeline cuts traffic of unknown length into periods with equally many changes,
// by merging neighbours whenever there are too many.
type timeline struct {
	periods []Period
	merges  int
}

func (t *timeline) add(c *change, keys int64) {
	if n := len(t.periods); n == 0 || t.periods[n-1].Changes == 1<<t.merges {
		if n == maxPeriods {
			t.merge()
		}
		t.periods = append(t.periods, Period{})
	}
	t.periods[len(t.periods)-1].extend(Period{Changes: 1, Keys: keys, End: c.time, Members: c.members})
}

func (t *timeline) merge() {
	for i := range maxPeriods / 2 {
		t.periods[i] = t.periods[2*i]
		t.periods[i].extend(t.periods[2*i+1])
	}
	t.periods = t.periods[:maxPeriods/2]
	t.merges++
}

// finish merges a short last period into the one before: its mean would be noise.
func (t *timeline) finish() []Period {
	if n := len(t.periods); n > 1 && 2*t.periods[n-1].Changes < t.periods[0].Changes {
		t.periods[n-2].extend(t.periods[n-1])
		t.periods = t.periods[:n-1]
	}
	return t.periods
}

func (p *Period) extend(next Period) {
	next.Changes += p.Changes
	next.Keys += p.Keys
	*p = next
}
