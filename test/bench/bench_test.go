package main

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Each row checks its own results. At this scale the timings mean nothing.
func TestEveryRowRuns(t *testing.T) {
	for _, r := range rows {
		t.Run(r.name, func(t *testing.T) {
			if _, err := exec.LookPath("age"); err != nil && r.name == "files" {
				t.Skip("age is not on PATH")
			}
			scale := "0.002"
			if r.name == largeRow {
				scale = "0.0002"
			}
			var out strings.Builder
			dir := t.TempDir()
			if err := run(t.Context(), []string{"--rows", r.name, "--scale", scale, "--runs", "1", "--dir", dir}, &out); err != nil {
				t.Fatal(err)
			}
			if text := out.String(); !strings.Contains(text, "\n| "+r.name+" ") || strings.Contains(text, "NaN") || strings.Contains(text, "Inf") {
				t.Errorf("no figure in:\n%s", text)
			}
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("%s was left behind", left[0].Name())
			}
		})
	}
}

func TestEachMeasurementHasItsProfiles(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "profiles")
	if err := run(t.Context(), []string{"--rows", "backlog", "--scale", "0.002", "--runs", "1", "--profiles", dir}, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"store.cpu", "store.heap", "keygrove.cpu", "keygrove.heap"} {
		if info, err := os.Stat(filepath.Join(dir, "backlog-"+name+".pprof")); err != nil || info.Size() == 0 {
			t.Errorf("no profile %s: %v", name, err)
		}
	}
}

func TestWrongUsage(t *testing.T) {
	for _, args := range [][]string{{"--rows", "nope"}, {"--rows", ""}, {"--scale", "0"}, {"--scale", "NaN"}, {"--runs", "0"}, {"backlog"}} {
		if err := run(t.Context(), args, io.Discard); !errors.Is(err, errUsage) {
			t.Errorf("%q gives %v", args, err)
		}
	}
}

func TestVerdicts(t *testing.T) {
	for want, f := range map[string]figure{
		"123,000/s 100,000/s 1.23× at least 1.00×: met": {unit: perSecond, keygrove: 123_456, baseline: 100_000, target: target{atLeast: 1}},
		"3.10 ms 2.00 ms 1.55× at most 1.50×: MISSED":   {unit: seconds, keygrove: 0.0031, baseline: 0.002, target: target{atMost: 1.5}},
		"500 ms 2.00 s 4.00× at least 5.00×: MISSED":    {unit: seconds, keygrove: 0.5, baseline: 2, speedUp: true, target: target{atLeast: 5}},
		"2.50 µs 1.00 ms 400× at least 200×: met":       {unit: seconds, keygrove: 2.5e-6, baseline: 0.001, speedUp: true, target: target{atLeast: 200}},
		"400 B at most 400 B: MISSED":                   {unit: bytes, keygrove: 400.4, target: target{atMost: 400}},
		"1.00 s":                                        {unit: seconds, keygrove: 1},
	} {
		var out strings.Builder
		f.print(&out, "")
		if got := strings.Join(strings.Fields(strings.ReplaceAll(out.String(), "|", "")), " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPercentiles(t *testing.T) {
	var s samples
	for i := range 200 {
		s = append(s, time.Duration(200-i)*time.Second)
	}
	if p50, p99, one := s.median(), s.percentile(99), s[:1].median(); p50 != 100 || p99 != 198 || one != 200 {
		t.Errorf("p50 %g, p99 %g, median of one %g", p50, p99, one)
	}
}
