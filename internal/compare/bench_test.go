package compare

import (
	"bytes"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/compare/simulate"
)

// churn streams the paper's traffic as a CSV file, with a second for each event.
func churn(t testing.TB, members, changes int) io.Reader {
	file, pipe := io.Pipe()
	t.Cleanup(func() { _ = file.Close() })
	go func() {
		pipe.CloseWithError(simulate.Config{Members: members, Changes: changes, Seed: 1}.WriteTrace(t.Context(), pipe))
	}()
	return file
}

// BenchmarkMemory compares the peak live heap on two traces with the same number of
// members, one ten times as long as the other.
func BenchmarkMemory(b *testing.B) {
	const members, changes = 10_000, 45_000
	var short, long float64
	for b.Loop() {
		short, long = peakHeap(b, members, changes), peakHeap(b, members, 10*changes+9*members/2)
	}
	b.ReportMetric(short/1e6, "MB/100k-events")
	b.ReportMetric(long/1e6, "MB/1M-events")
	b.ReportMetric(long/short, "long/short")
}

func peakHeap(b *testing.B, members, changes int) float64 {
	var peak uint64
	c := everyAlgorithm(time.Minute)
	c.Progress = func(events int64) {
		if events%(2*chunkSize) == 0 {
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			peak = max(peak, stats.HeapAlloc)
		}
	}
	if _, err := tryFile(b.Context(), churn(b, members, changes), c); err != nil {
		b.Fatal(err)
	}
	return float64(peak)
}

// BenchmarkCompare reads 500,000 rows, of 10,000 members, and runs every algorithm on them.
func BenchmarkCompare(b *testing.B) {
	file, err := io.ReadAll(churn(b, 10_000, 245_000))
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if _, err := tryFile(b.Context(), bytes.NewReader(file), everyAlgorithm()); err != nil {
			b.Fatal(err)
		}
	}
}
