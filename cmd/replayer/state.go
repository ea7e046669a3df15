package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/audit/render"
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
