package main

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/compare/report"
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
	result, err := runComparison(cmd, compare.FromTrace(f.config.Rows), config)
	if err != nil {
		return err
	}
	page := report.Page{Source: fmt.Sprintf("generated traffic (seed %d)", f.config.Seed), Generated: true}
	return writeFile(f.html, func(w io.Writer) error { return report.WriteHTML(w, result, page) })
}

func (f *simulateFlags) writeTraffic(ctx context.Context, w io.Writer) (err error) {
	if strings.HasSuffix(f.traceFile, ".gz") {
		zipped := gzip.NewWriter(w)
		defer func() { err = errors.Join(err, zipped.Close()) }()
		w = zipped
	}
	return f.config.WriteTrace(ctx, w)
}
