package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/tracefile/roster"
)

// A difference is what a file changes in the live groups.
type difference struct {
	Joins     int             `json:"joins"`
	Leaves    int             `json:"leaves"`
	Refreshes int             `json:"refreshes"`
	Reweighs  int             `json:"reweighs"`
	Changes   []roster.Change `json:"changes"`
}

func newDifference(changes []roster.Change) difference {
	counts := map[events.Op]int{}
	for _, c := range changes {
		counts[c.Op]++
	}
	return difference{counts[events.OpJoin], counts[events.OpLeave], counts[events.OpRefresh], counts[events.OpReweigh], append([]roster.Change{}, changes...)}
}

func (d *difference) summary() string {
	parts := []string{text.Count(d.Joins, "join"), text.Count(d.Leaves, "leave")}
	if d.Refreshes > 0 {
		parts = append(parts, text.Count(d.Refreshes, "new key id"))
	}
	if d.Reweighs > 0 {
		parts = append(parts, text.Count(d.Reweighs, "new weight"))
	}
	return strings.Join(parts, ", ")
}

func (d *difference) table() *text.Table {
	t := text.NewTable("op", "group", "member")
	for _, c := range d.Changes {
		t.Add(text.String(string(c.Op)), text.String(c.Group), text.String(c.Member))
	}
	return t
}

// write lists the changes for a terminal, above a last line.
func (d *difference) write(w io.Writer, last string) error {
	if len(d.Changes) > 0 {
		if err := d.table().WriteText(w); err != nil {
			return err
		}
	}
	_, err := fmt.Fprintln(w, last)
	return err
}

func (d *difference) keyless() (n int) {
	for _, c := range d.Changes {
		if c.Op == events.OpJoin && c.KeyID.IsZero() {
			n++
		}
	}
	return n
}
