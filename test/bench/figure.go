package main

import (
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/keygrove/keygrove/internal/base/text"
)

// A figure is one line of the results.
type figure struct {
	what     string
	unit     unit
	keygrove float64
	baseline float64 // zero if there is none
	// target is for keygrove over baseline, or without a baseline for keygrove itself.
	target target
	// speedUp turns the ratio over, to say how many times faster Keygrove is.
	speedUp bool
}

// A target with neither bound is none.
type target struct{ atLeast, atMost float64 }

type unit func(float64) string

func perSecond(v float64) string { return round(v) + "/s" }
func bytes(v float64) string     { return round(v) + " B" }

func seconds(v float64) string {
	switch {
	case v < 1e-3:
		return round(v*1e6) + " µs"
	case v < 1:
		return round(v*1e3) + " ms"
	}
	return round(v) + " s"
}

func times(v float64) string { return round(v) + "×" }

// round keeps three significant digits.
func round(v float64) string {
	if v <= 0 {
		return "0"
	}
	digits := int(math.Floor(math.Log10(v))) + 1
	step := math.Pow10(digits - 3)
	if v = math.Round(v/step) * step; digits >= 3 {
		return text.Thousands(int(v))
	}
	return strconv.FormatFloat(v, 'f', 3-digits, 64)
}

// printLine writes a row of a Markdown table.
func printLine(w io.Writer, row, what, keygrove, baseline, ratio, verdict string) {
	fmt.Fprintf(w, "| %-7s | %-50s | %9s | %9s | %6s | %-23s |\n", row, what, keygrove, baseline, ratio, verdict)
}

func printHeading(w io.Writer) {
	printLine(w, "Row", "What", "Keygrove", "Baseline", "Ratio", "Target")
	fmt.Fprintln(w, "|---|---|--:|--:|--:|---|")
}

func (f figure) print(w io.Writer, row string) {
	if f.baseline == 0 {
		printLine(w, row, f.what, f.unit(f.keygrove), "", "", f.target.verdict(f.keygrove, f.unit))
		return
	}
	ratio := f.keygrove / f.baseline
	if f.speedUp {
		ratio = 1 / ratio
	}
	printLine(w, row, f.what, f.unit(f.keygrove), f.unit(f.baseline), times(ratio), f.target.verdict(ratio, times))
}

func (t target) verdict(v float64, u unit) string {
	outcome := map[bool]string{true: "met", false: "MISSED"}
	switch {
	case t.atLeast > 0:
		return "at least " + u(t.atLeast) + ": " + outcome[v >= t.atLeast]
	case t.atMost > 0:
		return "at most " + u(t.atMost) + ": " + outcome[v <= t.atMost]
	}
	return ""
}
