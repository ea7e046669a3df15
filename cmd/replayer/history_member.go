package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/events"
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
	t := text.NewTable("group", "joined", "joined_by", "left", "left_by", "could_read", "removal_seconds")
	for _, m := range h.Memberships {
		left := cmp.Or(m.Left, &query.Change{})
		t.Add(text.String(m.Group), wordCell(m.Joined.Word), text.String(m.Joined.Actor), wordCell(left.Word), text.String(left.Actor),
			text.String(describeEpochs(m)), optionalFloat(m.RemovalSeconds, 3))
	}
	return t
}

// wordCell says when an event came, even in a trace without times.
func wordCell(w query.Word) text.Cell {
	if w.Time.IsZero() && w.Sequence != 0 {
		return text.String(fmt.Sprint("sequence ", w.Sequence))
	}
	return timeCell(w.Time)
}

func describeEpochs(m *query.Membership) string {
	switch {
	case len(m.CouldRead) == 0 && m.Left != nil && m.Left.Epoch == m.Joined.Epoch:
		return "nothing: left in the same commit"
	case len(m.CouldRead) == 0:
		return "nothing: no key_id"
	}
	// One identity takes over where the last left off.
	first, last := m.CouldRead[0].First, m.CouldRead[len(m.CouldRead)-1].Last
	text := fmt.Sprintf("epochs %d to %d", first, last)
	if first == last {
		text = fmt.Sprintf("epoch %d", first)
	}
	if m.Left == nil {
		text += " so far"
	}
	if !m.BackwardSecrecy {
		text += ", and perhaps earlier"
	}
	return text
}

func changesTable(h *query.History) *text.Table {
	t := text.NewTable("sequence", "time", "group", "op", "outcome", "epoch", "actor", "reason")
	for _, c := range h.Events {
		var epoch text.Cell
		if c.Outcome == events.Applied {
			epoch = text.Int(c.Epoch)
		}
		t.Add(text.Int(c.Sequence), timeCell(c.Time), text.String(c.Group), text.String(string(c.Op)),
			text.String(strings.TrimSuffix(string(c.Outcome)+": "+string(c.Code), ": ")), epoch, text.String(c.Actor), text.String(c.Reason))
	}
	return t
}
