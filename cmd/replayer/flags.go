package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/tree"
)

// countFlag adds a flag for something that counts from 1, so that 0 means absent.
func countFlag(cmd *cobra.Command, target *uint64, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		if *target, err = strconv.ParseUint(text, 10, 64); err != nil || *target == 0 {
			return errors.New("give a whole number, from 1")
		}
		return nil
	})
}

var timeLayouts = []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}

func timeFlag(cmd *cobra.Command, target *time.Time, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		*target, err = parseTime(text)
		return err
	})
}

// parseTime takes only spellings that cannot be misread, in UTC unless they name a zone.
func parseTime(text string) (time.Time, error) {
	text = strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil && !t.IsZero() {
			return t, nil
		}
	}
	return time.Time{}, errors.New("give a time such as 2026-03-01, 2026-03-01T14:30 (both UTC) or 2026-03-01T14:30:00+01:00")
}

func checkPoint(p query.Point, group string) error {
	switch {
	case p.Sequence != 0 && p.Epoch != 0, !p.Time.IsZero() && max(p.Sequence, p.Epoch) != 0:
		return cli.Usagef("give only one of a sequence, an epoch and a time")
	case p.Epoch != 0 && group == "":
		return cli.Usagef("--epoch needs --group: each group counts its own")
	}
	return nil
}

func checkPeriod(from, until time.Time) error {
	if !until.IsZero() && !from.Before(until) {
		return cli.Usagef("--from must be before --until")
	}
	return nil
}

func checkGroupFlag(group string) error {
	if err := events.CheckGroup(group); group != "" && err != nil {
		return cli.Usagef("--group: %w", err)
	}
	return nil
}

// algorithmList is the value of --algorithms: all of them, until it is set.
type algorithmList struct{ chosen []tree.Algorithm }

func (l *algorithmList) addFlag(cmd *cobra.Command) {
	cmd.Flags().Var(l, "algorithms", "algorithms to run, with commas between")
	// This fails only for a flag that is missing or already registered.
	_ = cmd.RegisterFlagCompletionFunc("algorithms",
		cobra.FixedCompletions(strings.Split(l.String(), ","), cobra.ShellCompDirectiveNoFileComp))
}

func (l *algorithmList) list() []tree.Algorithm {
	if l.chosen == nil {
		return tree.Algorithms()
	}
	return l.chosen
}

func (l *algorithmList) Type() string { return "LIST" }

func (l *algorithmList) String() string {
	var names []string
	for _, a := range l.list() {
		names = append(names, string(a))
	}
	return strings.Join(names, ",")
}

func (l *algorithmList) Set(text string) error {
	for name := range strings.SplitSeq(text, ",") {
		a, err := parseAlgorithm(name)
		if err != nil {
			return err
		}
		if !slices.Contains(l.chosen, a) {
			l.chosen = append(l.chosen, a)
		}
	}
	return nil
}

func parseAlgorithm(name string) (tree.Algorithm, error) {
	a := tree.Algorithm(strings.ToLower(strings.TrimSpace(name)))
	if !slices.Contains(tree.Algorithms(), a) {
		return "", fmt.Errorf("unknown algorithm %q: choose from %s", name, new(algorithmList))
	}
	return a, nil
}
