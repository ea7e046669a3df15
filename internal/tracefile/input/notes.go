package input

import (
	"fmt"
	"slices"
)

const maxNotes = 20

// Notes collects what a reader had to assume.
type Notes struct {
	List    []string
	formats []string
}

// Add keeps a note unless it has been made.
func (n *Notes) Add(note string) {
	if len(n.List) < maxNotes && !slices.Contains(n.List, note) {
		n.List = append(n.List, note)
	}
}

// Once keeps only the first note of its kind, however many others there are.
func (n *Notes) Once(format string, args ...any) {
	if !slices.Contains(n.formats, format) {
		n.formats = append(n.formats, format)
		n.List = append(n.List, fmt.Sprintf(format, args...))
	}
}
