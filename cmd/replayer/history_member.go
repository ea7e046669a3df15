package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

func writeHistory(w io.Writer, format cli.Format, p provenance, h *query.History) error {
	object := struct {
		provenance
		*query.History
	}{p, h}
	intro := fmt.Sprintf("Member %s: %s, %s",
		text.Printable(h.Member), text.Count(len(h.Memberships), "membership"), text.Count(len(h.Events), "event"))
	err := writeAnswer(w, format, object, intro, func() *text.Table { return membershipsTable(h) })
	if err != nil || format != cli.FormatTable || len(h.Events) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return changesTable(h).WriteText(w)
}

func membershipsTable(h *query.History) *text.Table {
	t := text.NewTable("group", "joined", "joined_by", "left", "left_by", "could_read", "removal_seconds", "join_publisher", "leave_publisher")
	for _, m := range h.Memberships {
		left := cmp.Or(m.Left, &query.Change{})
		t.Add(text.String(m.Group), whenCell(m.Joined.Origin), text.String(m.Joined.Actor), whenCell(left.Origin), text.String(left.Actor),
			text.String(describeEpochs(m)), optionalFloat(m.RemovalSeconds, 3), publisherCell(m.Joined.Origin), publisherCell(left.Origin))
	}
	return t
}

// whenCell says when an event came, even in a trace without times.
func whenCell(o query.Origin) text.Cell {
	if o.Time.IsZero() && o.Sequence != 0 {
		return text.String(fmt.Sprint("sequence ", o.Sequence))
	}
	return timeCell(o.Time)
}

func describeEpochs(m *query.Membership) string {
	epochs, ok := m.Readable()
	switch {
	case !ok && m.Left != nil && m.Left.Epoch == m.Joined.Epoch:
		return "nothing: left in the same commit"
	case !ok:
		return "nothing: no key_id"
	}
	described := epochs.String()
	if m.Left == nil {
		described += " so far"
	}
	if own := m.CouldRead[0].First + m.CouldRead[0].Shared; epochs.First < own {
		described += fmt.Sprintf(", before %d by shared history", own)
	}
	if !m.BackwardSecrecy {
		described += ", and perhaps earlier"
	}
	return described
}

func changesTable(h *query.History) *text.Table {
	t := text.NewTable("sequence", "time", "group", "op", "outcome", "epoch", "publisher", "actor", "reason")
	for _, c := range h.Events {
		t.Add(text.Int(c.Sequence), timeCell(c.Time), text.String(c.Group), text.String(string(c.Op)), text.String(c.Result()),
			epochCell(c), publisherCell(c.Origin), text.String(c.Actor), text.String(c.Reason))
	}
	return t
}
