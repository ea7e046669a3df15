package trace

import (
	"fmt"
	"slices"
	"strconv"
)

const (
	maxNotes  = 20
	maxListed = 10 // items of one list in a message
	maxEcho   = 60 // bytes of a user's text in a message
)

// notes collects what a reader had to assume.
type notes struct {
	list    []string
	formats []string
}

// add keeps a note unless it has been made.
func (n *notes) add(note string) {
	if len(n.list) < maxNotes && !slices.Contains(n.list, note) {
		n.list = append(n.list, note)
	}
}

// once keeps only the first note of its kind, however many others there are.
func (n *notes) once(format string, args ...any) {
	if !slices.Contains(n.formats, format) {
		n.formats = append(n.formats, format)
		n.list = append(n.list, fmt.Sprintf(format, args...))
	}
}

// quote makes a user's text short and safe to print.
func quote(s string) string {
	if len(s) > maxEcho {
		s = s[:maxEcho] + "..."
	}
	return strconv.Quote(s)
}
