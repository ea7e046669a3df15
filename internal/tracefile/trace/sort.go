package trace

import (
	"cmp"
	"errors"
	"iter"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/spill"
)

// A sortedRecord is a record in a form that encoding/gob can write.
type sortedRecord struct {
	Key          time.Time // its own time, or that of the row above
	Number, Line int
	Stay, Timed  bool
	Text         [fieldCount]string
	Problem      string
	Columns      int // an index of the sorter's columns
	Unread       []string
}

// A sorter puts records in the order of --order.
type sorter struct {
	order    Order
	runs     spill.Sorter[sortedRecord]
	columns  []*doubt.Columns
	index    map[*doubt.Columns]int
	times    Findings
	number   int
	hasValid bool // some record is not malformed
	// reversed says that rows of one time are taken from the last to the first. It is
	// decided when the first records are compared.
	reversed, decided bool
}

func newSorter(order Order) *sorter {
	s := &sorter{order: order, index: map[*doubt.Columns]int{}}
	s.runs.Compare = s.compare
	return s
}

func (s *sorter) add(r *record) error {
	index, known := s.index[r.unread.Columns]
	if !known && len(s.columns) < maxLayouts {
		index, known = len(s.columns), true
		s.index[r.unread.Columns], s.columns = index, append(s.columns, r.unread.Columns)
	}
	if !known {
		index = -1
	}
	s.number, s.hasValid = s.number+1, s.hasValid || r.problem == ""
	s.times.CheckOrder(0, r.time)
	return s.runs.Add(sortedRecord{
		Key: s.times.previous.UTC(), Number: s.number, Line: r.line, Stay: r.shape == shapeStays, Timed: !r.time.IsZero(),
		Text: r.text, Problem: r.problem, Columns: index, Unread: r.unread.Text,
	}, r.size())
}

func (s *sorter) compare(a, b sortedRecord) int {
	if s.order == LastToFirst {
		return cmp.Compare(b.Number, a.Number)
	} else if byTime := a.Key.Compare(b.Key); byTime != 0 {
		return byTime
	}
	if !s.decided {
		s.reversed, s.decided = !a.Stay && s.times.backwards > 2*s.times.forwards, true
	}
	if s.reversed {
		return cmp.Compare(b.Number, a.Number)
	}
	return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.Number, b.Number))
}

// rank sorts the end of a stay before the start of another at the same time.
func (r *sortedRecord) rank() int {
	if r.Stay && r.Text[fieldOp] == string(events.OpLeave) {
		return 0
	}
	return 1
}

func (s *sorter) records() iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		for sorted, err := range s.runs.Sorted() {
			r := record{line: sorted.Line, text: sorted.Text, problem: sorted.Problem}
			if sorted.Stay {
				r.shape = shapeStays
			}
			if sorted.Timed {
				r.time = sorted.Key
			}
			if err == nil && sorted.Columns >= 0 {
				r.unread = doubt.Cells{Columns: s.columns[sorted.Columns], Text: sorted.Unread}
			}
			if !yield(r, err) {
				return
			}
		}
	}
}

var errNoTimesToSort = errors.New("--order time finds no times: name their column with --column time=HEADING")
