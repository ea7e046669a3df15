package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/audit/render"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

var drawings = map[cli.Format]func(*render.Picture, io.Writer) error{
	"text": (*render.Picture).WriteText,
	"dot":  (*render.Picture).WriteDOT,
	"svg":  (*render.Picture).WriteSVG,
}

type stateFlags struct {
	source timelineFlags
	group  string
	point  query.Point
	format cli.Format
	fold   uint64
}

func stateCommand() *cobra.Command {
	f := stateFlags{fold: 32}
	cmd := &cobra.Command{
		Use:   "state",
		Short: "Show a group's members and tree, now or at any point in the past",
		Long: `Show a group's members and tree, now or at any point in the past.

Without --group it lists the groups. The formats text, dot and svg draw the tree.`,
		Example: `  replayer state
  replayer state --group ops --epoch 12 --format text
  replayer state --archive log.jsonl.gz --group ops --time 2026-03-01 --format svg > ops.svg
  replayer state --trace joins.csv --algorithm alg4`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&f.group, "group", "g", "", "the `GROUP` to show; names the group of a trace that has none")
	countFlag(cmd, &f.point.Sequence, "sequence", "right after event `N` of the log, or of the trace's rows for --group")
	countFlag(cmd, &f.point.Epoch, "epoch", "when the group entered epoch `N`")
	timeFlag(cmd, &f.point.Time, "time", "as committed at this `TIME`, such as 2026-03-01T14:30 (UTC)")
	f.format.AddFlag(cmd, "text", "dot", "svg")
	countFlag(cmd, &f.fold, "fold", "fold a drawing to at most `N` members and subtrees (default 32)")
	f.source.addFlags(cmd)
	return cmd
}

func (f *stateFlags) run(cmd *cobra.Command) error {
	if err := checkPoint(f.point, f.group); err != nil {
		return err
	}
	var state *query.GroupState
	var overview *query.Overview
	p, err := f.source.ask(cmd, f.group, func(t query.Timeline) (err error) {
		if f.group == "" {
			overview, err = query.Groups(cmd.Context(), t, f.point)
		} else {
			state, err = query.State(cmd.Context(), t, f.group, f.point)
		}
		return err
	})
	if err != nil {
		return err
	}
	write, drawn := drawings[f.format]
	if state == nil && (drawn || p.ungrouped) {
		state = overview.Only
	}
	switch out := cmd.OutOrStdout(); {
	case drawn && state == nil:
		return cli.Usagef("a drawing needs --group: there are %d groups", len(overview.Groups))
	case drawn:
		title := stateTitle(state)
		if !p.Verified {
			title += ", not verified"
		}
		return write(render.NewPicture(title, state.Members, int(min(f.fold, uint64(state.Size)))), out)
	case state == nil:
		return writeOverview(out, f.format, p, overview)
	default:
		return writeGroup(out, f.format, p, state)
	}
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
