// Package report presents a comparison: as text, as CSV, and as a page with charts.
package report

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/compare"
)

// maxCommands is how many groups get their configure command outside JSON.
const maxCommands = 5

// WriteText prints a comparison for a terminal.
func WriteText(w io.Writer, r *compare.Report) error {
	var out bytes.Buffer
	fmt.Fprintf(&out, "%s\n\n", summary(r))
	for _, table := range []*text.Table{resultsTable(r), batchesTable(r), dailyTable(r), othersTable(r)} {
		if table == nil {
			continue
		}
		if err := table.WriteText(&out); err != nil {
			return err
		}
		out.WriteByte('\n')
	}
	fmt.Fprintln(&out, verdict(r))
	if intro, commands := advice(r); len(commands) > 0 {
		fmt.Fprintln(&out, intro)
		for _, command := range commands {
			fmt.Fprintf(&out, "  %s\n", command)
		}
	}
	_, err := out.WriteTo(w)
	return err
}

func resultsTable(r *compare.Report) *text.Table {
	t := text.NewTable("ALGORITHM", "JOIN", "LEAVE", "KEYS SENT", "CHANGE", "BYTES", "P99", "WORST", "HEIGHT", "OVER ENTROPY")
	for _, x := range r.Results {
		t.Add(text.String(string(x.Algorithm)), text.Float(x.JoinCost, 2), text.Float(x.LeaveCost, 2), text.Int(x.Keys),
			text.Number(change(r, x)), text.Int(x.Bytes), text.Int(x.P99), text.Int(x.Worst), text.Int(x.Height), text.Float(x.EntropyGap, 2))
	}
	return t
}

func batchesTable(r *compare.Report) *text.Table {
	if len(r.Results[0].Batches) == 0 {
		return nil
	}
	t := text.NewTable("WINDOW", "ALGORITHM", "MESSAGES", "KEYS SENT", "SAVED", "BYTES")
	for i := range r.Results[0].Batches {
		for _, x := range r.Results {
			b := x.Batches[i]
			t.Add(text.String(b.Window), text.String(string(x.Algorithm)), text.Int(b.Messages), text.Int(b.Keys),
				text.Number(text.Percent(b.Saved)), text.Int(b.Bytes))
		}
	}
	return t
}

func dailyTable(r *compare.Report) *text.Table {
	if r.Results[0].Sealer == 0 {
		return nil
	}
	t := text.NewTable("A MEMBER'S BYTES A DAY", "ONLY OPENS", "ALSO SEALS")
	for _, x := range r.Results {
		t.Add(text.String(string(x.Algorithm)), text.Int(x.Reader), text.Int(x.Sealer))
		for _, b := range x.Batches {
			t.Add(text.String(string(x.Algorithm)+", window "+b.Window), text.Int(b.Reader), text.Int(b.Sealer))
		}
	}
	return t
}

func othersTable(r *compare.Report) *text.Table {
	t := text.NewTable("OTHER SCHEME", "MESSAGES", "KEYS SENT", "BYTES")
	for _, other := range others(r) {
		t.Add(text.String(other.Name), text.Int(other.Messages), text.Int(other.Keys), text.Int(other.Bytes))
	}
	return t
}

// WriteCSV prints a row for each algorithm, under the names that JSON uses.
func WriteCSV(w io.Writer, r *compare.Report) error {
	header := []string{
		"algorithm", "joins", "leaves", "rejected", "keys_sent", "join_cost", "leave_cost", "change", "messages", "bytes",
		"p99", "worst", "height", "mean_depth", "entropy", "entropy_gap", "winner",
	}
	for _, b := range r.Results[0].Batches {
		header = append(header, "messages_"+b.Window, "keys_sent_"+b.Window, "bytes_"+b.Window)
	}
	t := text.NewTable(append(header, "reader_bytes_per_day", "sealer_bytes_per_day")...)
	for _, x := range r.Results {
		row := []text.Cell{
			text.String(string(x.Algorithm)), text.Int(x.Joins), text.Int(x.Leaves), text.Int(x.Rejected), text.Int(x.Keys),
			text.Float(x.JoinCost, 4), text.Float(x.LeaveCost, 4), text.Float(x.Change, 4), text.Int(x.Messages), text.Int(x.Bytes),
			text.Int(x.P99), text.Int(x.Worst), text.Int(x.Height), text.Float(x.MeanDepth, 4), text.Float(x.Entropy, 4),
			text.Float(x.EntropyGap, 4), text.Bool(x.Algorithm == r.Winner),
		}
		for _, b := range x.Batches {
			row = append(row, text.Int(b.Messages), text.Int(b.Keys), text.Int(b.Bytes))
		}
		t.Add(append(row, text.Int(x.Reader), text.Int(x.Sealer))...)
	}
	return t.WriteCSV(w)
}

type scheme struct {
	Name string
	compare.Cost
}

func others(r *compare.Report) []scheme {
	return []scheme{{"classic LKH", r.ClassicLKH}, {"one message per member", r.PerMember}}
}

func summary(r *compare.Report) string {
	first := r.Results[0]
	line := fmt.Sprintf("%s in %s: %s, %s, %s rejected. At most %s at once",
		count(r.Events, "event"), count(int64(len(r.Groups)), "group"), count(first.Joins, "join"), count(first.Leaves, "leave"),
		text.Thousands(r.Rejected), count(int64(r.PeakMembers), "member"))
	if from, to := r.From.Format(time.DateOnly), r.To.Format(time.DateOnly); from != to {
		line += ", " + from + " to " + to
	} else if !r.From.IsZero() {
		line += ", on " + from
	}
	return line + "."
}

func verdict(r *compare.Report) string {
	if r.Winner == "" {
		return "No key changed, so there is no winner."
	}
	switch best := r.Result(r.Winner); {
	case r.Deployed && len(r.Groups) > 0:
		return deployedVerdict(r)
	case r.Winner == r.Baseline:
		return fmt.Sprintf("Winner: %s, the baseline.", r.Winner)
	case best.Change == 0:
		return fmt.Sprintf("Winner: %s, level with %s.", r.Winner, r.Baseline)
	default:
		return fmt.Sprintf("Winner: %s, with %s fewer keys than %s.", r.Winner, text.Percent(-best.Change), r.Baseline)
	}
}

// deployedVerdict gives the saving against what the groups run.
func deployedVerdict(r *compare.Report) string {
	g := r.Groups[0]
	alike := !slices.ContainsFunc(r.Groups, func(other compare.Group) bool { return other.Current != g.Current || other.Winner != g.Winner })
	switch {
	case r.Saved < 0:
		return fmt.Sprintf("Winner: %s, but what is in use sends fewer keys still.", r.Winner)
	case alike && g.Winner == g.Current:
		return fmt.Sprintf("Winner: %s, which is in use.", g.Winner)
	case alike:
		return fmt.Sprintf("Winner: %s, with %s fewer keys than %s, which is in use.", g.Winner, text.Percent(r.Saved), g.Current)
	}
	return fmt.Sprintf("Winner: %s. With its own best for each group, %s fewer keys than with the algorithms in use.", r.Winner, text.Percent(r.Saved))
}

// advice leaves out the groups that have their best algorithm, unless all do.
func advice(r *compare.Report) (intro string, commands []string) {
	groups := slices.DeleteFunc(slices.Clone(r.Groups), func(g compare.Group) bool { return g.Current == g.Winner || r.Deployed && g.Saved < 0 })
	switch {
	case len(groups) == 0 && r.Saved < 0:
	case len(groups) == 0:
		intro, groups = "By the traffic's settings, no switch is needed. To make sure:", r.Groups
	case len(groups) > maxCommands:
		intro = "To give each of the costliest groups its own best (--format json lists all):"
	case len(r.Groups) > 1:
		intro = "To give each group its own best:"
	default:
		intro = "To switch:"
	}
	for _, g := range groups[:min(len(groups), maxCommands)] {
		commands = append(commands, g.Command)
	}
	return intro, commands
}

func change(r *compare.Report, x compare.Result) string {
	if x.Algorithm == r.Baseline {
		return "baseline"
	}
	return fmt.Sprintf("%+.1f%%", 100*x.Change)
}

func count(n int64, noun string) string { return text.Thousands(n) + " " + text.Plural(n, noun) }
