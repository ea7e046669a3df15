package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/cli"
)

func writeHistory(w io.Writer, format cli.Format, p provenance, h *query.History) error {
	object := struct {
		provenance
		*query.History
	}{p, h}
	intro := fmt.Sprintf("Member %s: %s, %s",
		cli.Printable(h.Member), audit.Count(len(h.Memberships), "membership"), audit.Count(len(h.Events), "event"))
	err := writeAnswer(w, format, object, intro, func() *cli.Table { return membershipsTable(h) })
	if err != nil || format != cli.FormatTable || len(h.Events) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return changesTable(h).WriteText(w)
}

func membershipsTable(h *query.History) *cli.Table {
	t := cli.NewTable("group", "joined", "joined_by", "left", "left_by", "could_read", "removal_seconds")
	for _, m := range h.Memberships {
		left := cmp.Or(m.Left, &query.Change{})
		t.Add(cli.Text(m.Group), wordCell(m.Joined.Word), cli.Text(m.Joined.Actor), wordCell(left.Word), cli.Text(left.Actor),
			cli.Text(describeEpochs(m)), optionalFloat(m.RemovalSeconds, 3))
	}
	return t
}

// wordCell says when an event came, even in a trace without times.
func wordCell(w query.Word) cli.Cell {
	if w.Time.IsZero() && w.Sequence != 0 {
		return cli.Text(fmt.Sprint("sequence ", w.Sequence))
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

func changesTable(h *query.History) *cli.Table {
	t := cli.NewTable("sequence", "time", "group", "op", "outcome", "epoch", "actor", "reason")
	for _, c := range h.Events {
		var epoch cli.Cell
		if c.Outcome == events.Applied {
			epoch = cli.Int(c.Epoch)
		}
		t.Add(cli.Int(c.Sequence), timeCell(c.Time), cli.Text(c.Group), cli.Text(string(c.Op)),
			cli.Text(strings.TrimSuffix(string(c.Outcome)+": "+string(c.Code), ": ")), epoch, cli.Text(c.Actor), cli.Text(c.Reason))
	}
	return t
}
