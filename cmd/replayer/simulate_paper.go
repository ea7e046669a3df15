package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/compare/simulate"
)

// runPaper runs the four settings of the paper's tables.
func (f *simulateFlags) runPaper(cmd *cobra.Command) error {
	header := []string{"ALGORITHM"}
	joins, leaves := make([][]text.Cell, len(f.config.Algorithms)), make([][]text.Cell, len(f.config.Algorithms))
	var all []simulated
	var footnote string
	for _, column := range simulate.Paper() {
		config := column.Config(f.config.Seed, f.config.Algorithms)
		if cmd.Flags().Changed("runs") {
			config.Runs = f.config.Runs
		}
		results, err := runSimulation(cmd, config)
		if err != nil {
			return err
		}
		header = append(header, fmt.Sprintf("n=%d m=%d", column.Members, column.Changes))
		for i, r := range results {
			var mark string
			if printed, ok := column.Printed[r.Algorithm]; ok {
				r.PaperJoin, r.PaperLeave = &printed.JoinCost, &printed.LeaveCost
				if printed.JoinMisprinted {
					mark, footnote = "*", "* This figure of the paper's does not reproduce, and looks like a misprint.\n"
				}
			}
			joins[i] = append(joins[i], paperCell(r.JoinCost, r.JoinMargin, r.PaperJoin, mark))
			leaves[i] = append(leaves[i], paperCell(r.LeaveCost, r.LeaveMargin, r.PaperLeave, ""))
			all = append(all, r)
		}
	}

	out := cmd.OutOrStdout()
	if f.format != cli.FormatTable {
		return f.writeData(out, all)
	}
	for i, rows := range [][][]text.Cell{joins, leaves} {
		table := text.NewTable(header...)
		for j, a := range f.config.Algorithms {
			table.Add(append([]text.Cell{text.String(string(a))}, rows[j]...)...)
		}
		fmt.Fprintln(out, []string{"Table I: mean cost of a join", "Table II: mean cost of a leave"}[i])
		if err := table.WriteText(out); err != nil {
			return err
		}
		fmt.Fprintln(out)
	}
	_, err := fmt.Fprintf(out, "n members, m changes, seed %d. ± is the 95%% confidence interval; the paper's figure is in brackets.\n%s",
		f.config.Seed, footnote)
	return err
}

func paperCell(mean float64, margin, printed *float64, mark string) text.Cell {
	cell := fmt.Sprintf("%.2f", mean)
	if margin != nil {
		cell += fmt.Sprintf(" ±%.2f", *margin)
	}
	if printed != nil {
		cell += fmt.Sprintf(" (%.2f)%s", *printed, mark)
	}
	return text.String(cell)
}
