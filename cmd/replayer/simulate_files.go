package main

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/compare/report"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

func (f *simulateFlags) checkFiles() error {
	return cmp.Or(checkReplaceable("--write-trace", f.traceFile, trafficStart), checkReplaceable("--html", f.html, pageStart))
}

func (f *simulateFlags) writeFiles(cmd *cobra.Command) error {
	if f.traceFile != "" {
		if err := writeFile(f.traceFile, func(w io.Writer) error { return f.writeTraffic(cmd.Context(), w) }); err != nil {
			return err
		}
	}
	if f.html == "" {
		return nil
	}
	config := compare.Config{Algorithms: f.config.Algorithms, Baseline: usualBaseline(f.config.Algorithms)}
	result, err := runComparison(cmd, compare.FromTrace(f.rows), config)
	if err != nil {
		return err
	}
	page := report.Page{Source: fmt.Sprintf("generated traffic (seed %d)", f.config.Seed), Generated: true}
	return writeFile(f.html, func(w io.Writer) error { return report.WriteHTML(w, result, page) })
}

// rows yields the first run's traffic, which has no times.
func (f *simulateFlags) rows(yield func(trace.Row, error) bool) {
	row := trace.Row{Message: events.Message{Group: "simulated"}}
	for e := range f.config.Traffic(0) {
		row.Event = events.Event{Op: events.OpLeave, Member: "m" + strconv.Itoa(e.Member+1)}
		if e.Join {
			row.Event.Op, row.Event.Weight = events.OpJoin, events.Weight(e.Weight)
		}
		if !yield(row, nil) {
			return
		}
	}
}

// writeTraffic gives each event a second, so that batch windows can be tried on the file.
func (f *simulateFlags) writeTraffic(ctx context.Context, w io.Writer) (err error) {
	if strings.HasSuffix(f.traceFile, ".gz") {
		zipped := gzip.NewWriter(w)
		defer func() { err = errors.Join(err, zipped.Close()) }()
		w = zipped
	}
	out := trace.NewWriter(w)
	now := time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)
	for row, err := range f.rows {
		row.Time, now = now, now.Add(time.Second)
		if err := errors.Join(err, ctx.Err(), out.Write(row)); err != nil {
			return err
		}
	}
	return out.Flush()
}
