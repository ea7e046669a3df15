package trace

import (
	"bufio"
	"io"
	"strings"
	"time"
)

// A Writer writes rows as CSV with the columns time, group, op, member and weight.
// Names are written exactly, so that a [Reader] gives them back.
type Writer struct{ out *bufio.Writer }

// NewWriter starts a trace with its header.
func NewWriter(out io.Writer) *Writer {
	w := &Writer{out: bufio.NewWriter(out)}
	_, _ = w.out.WriteString("time,group,op,member,weight\n") // a bufio.Writer repeats its error
	return w
}

// Write adds a row.
func (w *Writer) Write(row Row) error {
	var when, weight string
	if !row.Time.IsZero() {
		when = row.Time.UTC().Format(time.RFC3339Nano)
	}
	if row.Event.Weight != 0 {
		weight = row.Event.Weight.String()
	}
	member := row.Event.Member
	if strings.ContainsAny(member, `", `) {
		member = `"` + strings.ReplaceAll(member, `"`, `""`) + `"`
	}
	_, err := w.out.WriteString(strings.Join([]string{when, row.Group, string(row.Event.Op), member, weight}, ",") + "\n")
	return err
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }
