// Bench measures Keygrove beside baselines, in one run and on the same server
// settings, and prints each ratio with its target. docs/performance.md has the figures.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
)

// A row is one experiment.
type row struct {
	name    string
	measure func(context.Context, *bench) ([]figure, error)
}

// largeRow takes many minutes and gigabytes, so it runs only if it is named.
const largeRow = "large"

var rows = []row{
	{"backlog", measureBacklog},
	{"latency", measureLatency},
	{"state", measureState},
	{"alg4", measureAlg4},
	{"growth", measureGrowth},
	{"restart", measureRestart},
	{"heap", measureHeap},
	{"members", measureMembers},
	{"fanout", measureFanOut},
	{"groups", measureGroups},
	{"wire", measureWire},
	{"cluster", measureCluster},
	{"leaf", measureLeaf},
	{"reader", measureReader},
	{"agent", measureAgent},
	{"files", measureFiles},
	{largeRow, measureLarge},
}

var errUsage = errors.New("wrong usage")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // the second signal stops it at once
	err := run(ctx, os.Args[1:], os.Stdout)
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "bench:", err)
	if errors.Is(err, errUsage) {
		os.Exit(2)
	}
	os.Exit(1)
}

func run(ctx context.Context, args []string, out io.Writer) error {
	b, chosen, err := parseFlags(args)
	if errors.Is(err, flag.ErrHelp) {
		return nil
	} else if err != nil {
		return fmt.Errorf("%w: %w", errUsage, err)
	}
	fmt.Fprintf(out, "%s %s/%s, %d cores, scale %g, median of %d\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), b.scale, b.runs)
	printHeading(out)
	var failures []error
	for _, r := range chosen {
		figures, err := b.measure(ctx, r)
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", r.name, err))
			continue
		}
		for _, f := range figures {
			f.print(out, r.name)
		}
	}
	return errors.Join(failures...)
}

func parseFlags(args []string) (b bench, chosen []row, err error) {
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	usual := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == largeRow })
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	list := flags.String("rows", strings.Join(usual, ","), "the `ROWS` to measure; there is also "+largeRow)
	flags.Float64Var(&b.scale, "scale", 1, "multiply every size by `X`; the targets are for 1")
	flags.IntVar(&b.runs, "runs", 3, "take the median of `N` runs")
	flags.StringVar(&b.dir, "dir", "", "keep the stores under `DIR`, on the disk to measure (default the temporary directory)")
	flags.StringVar(&b.profiles, "profiles", "", "write a CPU and a heap profile of each measurement to `DIR`")
	switch err := flags.Parse(args); {
	case err != nil:
		return b, nil, err
	case flags.NArg() > 0:
		return b, nil, fmt.Errorf("unexpected %q; choose rows with --rows", flags.Arg(0))
	case !(b.scale > 0 && b.scale <= 100):
		return b, nil, errors.New("--scale must be above 0 and at most 100")
	case b.runs < 1:
		return b, nil, errors.New("--runs must be 1 at least")
	}
	for name := range strings.SplitSeq(*list, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return b, nil, fmt.Errorf("there is no row %q; choose from %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, rows[i])
	}
	return b, chosen, nil
}
