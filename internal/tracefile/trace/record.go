package trace

import (
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// A record is a row's text, by field.
type record struct {
	line     int
	shape    shape
	text     [fieldCount]string
	time     time.Time // once it has been parsed
	hasStart bool      // the file gives starts, even if this row does not
	hasGroup bool      // the file names groups, even if this row does not
	problem  string    // why the row is malformed
	unread   doubt.Cells
}

func cell(cells []string, i int) string {
	if i < 0 || i >= len(cells) {
		return ""
	}
	return cells[i]
}

func (l *layout) record(row *table.Row) record {
	r := record{line: row.Line, shape: l.shape, hasStart: l.has(fieldStart), hasGroup: l.has(fieldGroup), problem: row.Problem}
	for f, i := range l.column {
		r.text[f] = cell(row.Cells, i)
	}
	if weight := r.text[fieldWeight]; !input.IsBlank(weight) && !strings.Contains(weight, "%") && strings.Contains(l.heading(fieldWeight), "%") {
		r.text[fieldWeight] += "%"
	}
	if date := r.text[fieldDate]; date != "" && dates.IsTimeOfDay(r.text[fieldTime]) {
		r.text[fieldTime] = date + " " + r.text[fieldTime]
	}
	if len(l.unread) > 0 {
		r.unread = doubt.Cells{Columns: l.unreadColumns, Text: make([]string, len(l.unread))}
		for i, column := range l.unread {
			r.unread.Text[i] = cell(row.Cells, column)
		}
	}
	return r
}

// size estimates the memory that a record holds.
func (r *record) size() int {
	n := 384
	for _, text := range r.text {
		n += len(text)
	}
	for _, text := range r.unread.Text {
		n += 16 + len(text)
	}
	return n
}
