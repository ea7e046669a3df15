package main

import (
	"fmt"
	"io"
	"time"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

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
	intro := fmt.Sprintf("%s\n%s, height %d, placed by %s", stateTitle(s), text.Count(s.Size, "member"), s.Height, s.Algorithm)
	if !s.BackwardSecrecy {
		intro += ", without backward secrecy"
	}
	intro += fmt.Sprintf("\nMean depth by weight %.3f, Huffman optimum %.3f, entropy %.3f", s.MeanDepth, s.Optimum, s.Entropy)
	object := struct {
		provenance
		*query.GroupState
	}{p, s}
	return writeAnswer(w, format, object, intro, func() *text.Table {
		t := text.NewTable("member", "weight", "depth", "path", "key_id")
		for _, m := range s.Members {
			t.Add(text.String(m.Name), text.Number(m.Weight.String()), text.Int(m.Depth), text.String(m.Path), text.String(m.KeyID.String()))
		}
		return t
	})
}

func writeOverview(w io.Writer, format cli.Format, p provenance, o *query.Overview) error {
	object := struct {
		provenance
		*query.Overview
	}{p, o}
	return writeAnswer(w, format, object, text.Count(len(o.Groups), "group")+" "+describeMoment(o.Moment), func() *text.Table {
		t := text.NewTable("group", "size", "epoch", "algorithm", "height", "mean_depth", "optimum", "entropy")
		for _, g := range o.Groups {
			t.Add(text.String(g.Group), text.Int(g.Size), text.Int(g.Epoch), text.String(string(g.Algorithm)), text.Int(g.Height),
				text.Float(g.MeanDepth, 3), text.Float(g.Optimum, 3), text.Float(g.Entropy, 3))
		}
		return t
	})
}
