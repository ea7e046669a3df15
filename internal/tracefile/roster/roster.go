// Package roster reads a list of who should be in each group, and finds the changes that
// make the live groups match it. Since whoever is not on the list is removed, it refuses
// a list that may be incomplete.
package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// An Entry is what is known of a member. Zero fields are not given.
type Entry struct {
	KeyID  events.KeyID
	Weight events.Weight
	Line   int
	// Unmanaged members are neither added, changed nor removed: a live replica, or a
	// name whose row is invalid.
	Unmanaged bool
}

// A Group is its members, by name.
type Group map[string]Entry

// A Roster is who should be in each group.
type Roster struct {
	Groups map[string]Group
	// Invalid counts the rows that were left out, and Findings say why.
	Invalid  int
	Findings trace.Findings
}

// Options override the refusals of [Read].
type Options struct {
	SkipInvalid, AllowEmpty, AllowPartial bool
}

// Read reads all of a file that was opened as a roster. Even with an error, it returns
// what it has read.
func Read(ctx context.Context, file *trace.Reader, o Options) (*Roster, error) {
	r := &Roster{Groups: map[string]Group{}}
	if file.Group() != "" {
		r.Groups[file.Group()] = Group{}
	}
	var names nameCheck
	for row, err := range file.Rows() {
		if errors.Is(err, trace.ErrNoRows) || errors.Is(err, table.ErrEmpty) {
			if !o.AllowEmpty {
				return r, fmt.Errorf("%s lists no member%s: if the group is to be emptied, give --allow-empty", file.Name(), whyEmpty(err))
			}
			break
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return r, err
		}
		if err := r.add(&row); err != nil {
			return r, fmt.Errorf("%s: %w", file.Name(), err)
		}
		names.add(&row)
	}
	for _, name := range file.RosterGroups() {
		r.group(name)
	}
	if file.UsedDefaultGroup() || len(r.Groups) == 0 {
		return r, fmt.Errorf("%s %w", file.Name(), trace.ErrNoGroup)
	}
	if why := r.refusal(file, &names, o); why != "" {
		return r, fmt.Errorf("%s %s", file.Name(), why)
	}
	return r, nil
}

// whyEmpty keeps the reader's hint, such as the groups that the file does have.
func whyEmpty(err error) string {
	_, hint, _ := strings.Cut(err.Error(), trace.ErrNoRows.Error())
	return hint
}

func (r *Roster) group(name string) Group {
	if r.Groups[name] == nil {
		r.Groups[strings.Clone(name)] = Group{}
	}
	return r.Groups[name]
}

func (r *Roster) add(row *trace.Row) error {
	e := Entry{KeyID: row.Event.KeyID, Weight: row.Event.Weight, Line: row.Line}
	if row.Rejection != nil {
		r.Invalid++
		r.Findings.CountInvalid(row)
		if e = (Entry{Unmanaged: true}); row.Event.Member == "" || row.Group == events.NoGroup {
			return nil
		}
	}
	group, name := r.group(row.Group), row.Event.Member
	first, seen := group[name]
	if differ(first.KeyID, e.KeyID) || differ(first.Weight, e.Weight) {
		return fmt.Errorf("lines %d and %d give %s different key ids or weights: remove one, or choose with --where", first.Line, e.Line, input.Quote(name))
	}
	if seen {
		e = Entry{cmp.Or(first.KeyID, e.KeyID), cmp.Or(first.Weight, e.Weight), cmp.Or(first.Line, e.Line), first.Unmanaged && e.Unmanaged}
	}
	group[strings.Clone(name)] = e
	return nil
}

// differ reports whether both values are given, and are not the same.
func differ[T comparable](a, b T) bool {
	var zero T
	return a != zero && b != zero && a != b
}

func (r *Roster) refusal(file *trace.Reader, names *nameCheck, o Options) string {
	meta := file.Metadata()
	if r.Invalid > 0 && !o.SkipInvalid {
		return fmt.Sprintf("has invalid rows (%d), so nothing was sent: correct them, leave them out with --where, or give --skip-invalid", r.Invalid)
	}
	if sign := whyPartial(meta); sign != "" && !o.AllowPartial {
		return fmt.Sprintf("is a part of a longer list, since %s, and whoever is on the rest would be removed: "+
			"fetch it all, or give --allow-partial to take it for the whole", sign)
	}
	if why := names.refusal(meta); why != "" {
		return why
	}
	for _, name := range r.Names() {
		if len(r.Groups[name]) == 0 && !o.AllowEmpty {
			return fmt.Sprintf("lists no member of %s: if the group is to be emptied, give --allow-empty", name)
		}
	}
	return ""
}

// Names returns the names of the groups, in order.
func (r *Roster) Names() []string { return slices.Sorted(maps.Keys(r.Groups)) }
