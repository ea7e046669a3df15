package trace

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
)

// Kinds of finding that are not the code of a rejection.
const (
	kindDuplicate  = "duplicate"
	kindOutOfOrder = "out_of_order"
)

// maxPlaces bounds the places kept for each kind of finding.
const maxPlaces = 1000

// maxListed bounds the items of one list in a message.
const maxListed = 10

// A Finding counts the rows that have one kind of problem.
type Finding struct {
	Kind  string `json:"kind"`
	Count int    `json:"count"`
	// At holds the first places: lines of a file, or sequences of a log.
	At []uint64 `json:"at"`
	// Reason explains the first of them.
	Reason string `json:"reason"`
}

// Findings gathers the rows that the fold did not apply, and those out of time
// order, in bounded memory. The zero value is ready to use.
type Findings struct {
	list                []Finding
	previous            time.Time
	forwards, backwards int
}

// Count counts an event unless its receipt says that it was applied.
func (f *Findings) Count(at uint64, r events.Receipt) {
	switch r.Outcome {
	case events.Rejected:
		f.add(string(r.Code), at, r.Reason)
	case events.Duplicate:
		f.add(kindDuplicate, at, "an earlier event of the group has the same id")
	case events.Applied:
	}
}

// CountInvalid counts a row that has a rejection.
func (f *Findings) CountInvalid(row *Row) {
	f.add(string(row.Rejection.Code), uint64(row.Line), row.Rejection.Reason)
}

// CheckOrder counts a row whose time is before that of the last row with a time.
func (f *Findings) CheckOrder(at uint64, t time.Time) {
	switch {
	case t.IsZero():
		return
	case f.previous.IsZero():
	case t.After(f.previous):
		f.forwards++
	case t.Before(f.previous):
		f.backwards++
		f.add(kindOutOfOrder, at, "its time is before that of the row above; rows are taken in the file's order")
	}
	f.previous = t
}

// NewestFirst reports whether the rows seem to run backwards in time.
func (f *Findings) NewestFirst() bool { return f.backwards > 1 && f.backwards > 2*f.forwards }

func (f *Findings) add(kind string, at uint64, reason string) {
	i := slices.IndexFunc(f.list, func(found Finding) bool { return found.Kind == kind })
	if i < 0 {
		i, f.list = len(f.list), append(f.list, Finding{Kind: kind, Reason: reason})
	}
	found := &f.list[i]
	if found.Count++; len(found.At) < maxPlaces {
		found.At = append(found.At, at)
	}
}

// List returns the findings in the order of their first rows. It is never nil.
func (f *Findings) List() []Finding { return append([]Finding{}, f.list...) }

// MarshalJSON writes the list.
func (f Findings) MarshalJSON() ([]byte, error) { return json.Marshal(f.List()) }

// UnmarshalJSON reads the list, so that counting can go on.
func (f *Findings) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, &f.list); err != nil {
		return err
	}
	if slices.ContainsFunc(f.list, func(found Finding) bool { return len(found.At) == 0 }) {
		return errors.New("a finding has no place")
	}
	return nil
}

// InOrder reports whether no row was out of time order.
func (f *Findings) InOrder() bool { return f.backwards == 0 }

// Sentences describes each finding. The unit is "line" or "sequence".
func (f *Findings) Sentences(unit string) []string {
	var sentences []string
	for _, found := range f.list {
		sentences = append(sentences, found.sentence(unit))
	}
	for _, found := range f.list {
		if remedy := remedies[found.Kind]; remedy != "" && unit == "line" {
			sentences = append(sentences, remedy)
		}
	}
	if f.NewestFirst() {
		sentences = append(sentences, "the file seems to have its newest rows first: --order time takes them oldest first")
	}
	return sentences
}

// remedies name the flags that help with a kind of finding in a file.
var remedies = map[string]string{
	kindDuplicate:               "if the id column does not number events, ignore it with --column id=",
	string(events.CodeBadOp):    "say what the file's own words mean with --map-op WORD=join, WORD=leave or WORD=skip",
	string(events.CodeBadGroup): "give such groups valid names with --map-group auto, or --map-group NAME=GROUP",
}

var kindWords = map[string]string{
	kindDuplicate:                    "skipped as duplicate",
	kindOutOfOrder:                   "out of time order",
	string(events.CodeAlreadyMember): "rejected as a double join",
	string(events.CodeUnknownMember): "rejected for want of a join",
}

func (f Finding) sentence(unit string) string {
	what := cmp.Or(kindWords[f.Kind], "rejected as "+f.Kind)
	if f.Count == 1 {
		return fmt.Sprintf("1 event %s, at %s %d: %s", what, unit, f.At[0], f.Reason)
	}
	var places []string
	for _, at := range f.At[:min(len(f.At), maxListed)] {
		places = append(places, strconv.FormatUint(at, 10))
	}
	list := strings.Join(places, ", ")
	if more := f.Count - len(places); more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	return fmt.Sprintf("%d events %s, at %ss %s; the first: %s", f.Count, what, unit, list, f.Reason)
}
