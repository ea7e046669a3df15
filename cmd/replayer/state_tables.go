package main

import (
	"fmt"
	"io"
	"time"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/cli"
)

// writeAnswer is [cli.Format.Write], with some lines above the table on a terminal.
func writeAnswer(w io.Writer, format cli.Format, object any, intro string, table func() *cli.Table) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, object)
	}
	if format == cli.FormatTable {
		if _, err := fmt.Fprintf(w, "%s\n\n", intro); err != nil {
			return err
		}
	}
	return format.Write(w, object, table())
}

func timeCell(t time.Time) cli.Cell {
	if t.IsZero() {
		return cli.Cell{}
	}
	return cli.Text(t.Format(time.RFC3339))
}

func describeMoment(m query.Moment) string {
	text := fmt.Sprintf("after sequence %d", m.Sequence)
	if m.MidCommit {
		text += fmt.Sprintf(", partway through commit %d", m.Commit)
	}
	if !m.Time.IsZero() {
		text += " (" + m.Time.Format(time.RFC3339Nano) + ")"
	}
	return text
}

func stateTitle(s *query.GroupState) string {
	return fmt.Sprintf("Group %s at epoch %d, %s", s.Group, s.Epoch, describeMoment(s.Moment))
}

func writeGroup(w io.Writer, format cli.Format, p provenance, s *query.GroupState) error {
	intro := fmt.Sprintf("%s\n%s, height %d, placed by %s", stateTitle(s), audit.Count(s.Size, "member"), s.Height, s.Algorithm)
	if !s.BackwardSecrecy {
		intro += ", without backward secrecy"
	}
	intro += fmt.Sprintf("\nMean depth by weight %.3f, Huffman optimum %.3f, entropy %.3f", s.MeanDepth, s.Optimum, s.Entropy)
	object := struct {
		provenance
		*query.GroupState
	}{p, s}
	return writeAnswer(w, format, object, intro, func() *cli.Table {
		t := cli.NewTable("member", "weight", "depth", "path", "key_id")
		for _, m := range s.Members {
			t.Add(cli.Text(m.Name), cli.Number(m.Weight.String()), cli.Int(m.Depth), cli.Text(m.Path), cli.Text(m.KeyID.String()))
		}
		return t
	})
}

func writeOverview(w io.Writer, format cli.Format, p provenance, o *query.Overview) error {
	object := struct {
		provenance
		*query.Overview
	}{p, o}
	return writeAnswer(w, format, object, audit.Count(len(o.Groups), "group")+" "+describeMoment(o.Moment), func() *cli.Table {
		t := cli.NewTable("group", "size", "epoch", "algorithm", "height", "mean_depth", "optimum", "entropy")
		for _, g := range o.Groups {
			t.Add(cli.Text(g.Group), cli.Int(g.Size), cli.Int(g.Epoch), cli.Text(string(g.Algorithm)), cli.Int(g.Height),
				cli.Float(g.MeanDepth, 3), cli.Float(g.Optimum, 3), cli.Float(g.Entropy, 3))
		}
		return t
	})
}
