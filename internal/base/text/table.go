package text

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// A Cell is one value in a [Table]. The zero value is empty.
type Cell struct {
	text    string
	numeric bool
}

// String is a cell that stays text, whatever it holds.
func String(s string) Cell { return Cell{text: Printable(s)} }

// Bool is "true" or "false".
func Bool(b bool) Cell { return String(strconv.FormatBool(b)) }

// Int is a whole number.
func Int[N Integer](n N) Cell {
	if n < 0 {
		return Cell{strconv.FormatInt(int64(n), 10), true}
	}
	return Cell{strconv.FormatUint(uint64(n), 10), true}
}

// Float is a number with a fixed count of decimals. With -1 it has as many as it needs.
func Float(x float64, decimals int) Cell { return Number(strconv.FormatFloat(x, 'f', decimals, 64)) }

var decimal = regexp.MustCompile(`^[+-]?[0-9]+(\.[0-9]+)?%?$`)

// Number is a number that is already written out, such as "+4.2%". Anything
// else becomes [String].
func Number(s string) Cell { return Cell{Printable(s), decimal.MatchString(s)} }

// A Table is rows under a header, for a terminal or a spreadsheet.
type Table struct {
	header []string
	rows   [][]Cell
	// continued says that the header was printed, and widths how wide the columns were.
	continued bool
	widths    []int
}

// NewTable returns a table with these columns and no rows.
func NewTable(header ...string) *Table {
	return &Table{header: header, widths: make([]int, len(header))}
}

var fieldName = regexp.MustCompile(`^[a-z0-9_]+$`)

// withHeader returns all rows. For people, a name such as key_id becomes KEY ID.
func (t *Table) withHeader(forPeople bool) [][]Cell {
	if t.continued {
		return t.rows
	}
	header := make([]Cell, len(t.header))
	for i, name := range t.header {
		if forPeople && fieldName.MatchString(name) {
			name = strings.ToUpper(strings.ReplaceAll(name, "_", " "))
		}
		header[i] = String(name)
	}
	return append([][]Cell{header}, t.rows...)
}

// Add appends a row. It may be shorter than the header, but not longer.
func (t *Table) Add(cells ...Cell) {
	padding := make([]Cell, len(t.header)-len(cells))
	t.rows = append(t.rows, append(cells[:len(cells):len(cells)], padding...))
}

// Continue drops the rows. Those added next are printed without a header, in columns
// that are as wide as before, unless a long text had stretched them.
func (t *Table) Continue() {
	const maxKeptWidth = 40
	for i, width := range t.widths {
		t.widths[i] = min(width, maxKeptWidth)
	}
	t.rows, t.continued = nil, true
}

// WriteText prints aligned columns, those with numbers flush right.
func (t *Table) WriteText(w io.Writer) error {
	rows, widths := t.withHeader(true), t.widths
	flushRight := make([]bool, len(widths))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], Columns(cell.text))
			flushRight[i] = flushRight[i] || cell.numeric
		}
	}
	out := bufio.NewWriter(w)
	fields := make([]string, len(widths))
	for _, row := range rows {
		for i, cell := range row {
			gap := strings.Repeat(" ", widths[i]-Columns(cell.text))
			if flushRight[i] {
				fields[i] = gap + cell.text
			} else {
				fields[i] = cell.text + gap
			}
		}
		fmt.Fprintln(out, strings.TrimRight(strings.Join(fields, "  "), " "))
	}
	return out.Flush()
}

// WriteCSV prints the table as CSV. Text that a spreadsheet would run as a
// formula gets a leading apostrophe.
func (t *Table) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	fields := make([]string, len(t.header))
	for _, row := range t.withHeader(false) {
		for i, cell := range row {
			fields[i] = cell.text
			if !cell.numeric && IsFormula(cell.text) {
				fields[i] = "'" + cell.text
			}
		}
		if err := out.Write(fields); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

// IsFormula reports whether a spreadsheet would run the text.
func IsFormula(text string) bool {
	return strings.IndexAny(strings.TrimSpace(text), "=+-@＝＋－＠") == 0
}
