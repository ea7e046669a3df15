package query

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// A storedLog is an archive on disk, so that the log itself takes no memory.
type storedLog struct {
	path    string
	events  uint64
	key     trust.Key
	masters rekey.Masters
}

// storeChurn fills a group, and then replaces random members with ones never seen before.
func storeChurn(b *testing.B, members, count int) storedLog {
	const batch = 100
	l, random, present := ledgertest.New(b, 1), rand.New(rand.NewPCG(1, 0)), make([]string, members)
	for i, place := 0, 0; i < count; i++ {
		if i < members {
			place = i
		}
		if present[place] == "" {
			present[place] = fmt.Sprint("m", i)
			l.PublishEvent("ops", events.Event{Op: events.OpJoin, Member: present[place]})
		} else {
			place = random.IntN(members)
			l.PublishEvent("ops", events.Event{Op: events.OpLeave, Member: present[place]})
			present[place] = ""
		}
		if i%batch == batch-1 {
			l.Commit()
		}
	}
	stored := storedLog{filepath.Join(b.TempDir(), "log.jsonl"), uint64(count), l.Signer.Key, l.Masters}
	if err := os.WriteFile(stored.path, audittest.Archive(b, l), 0o600); err != nil {
		b.Fatal(err)
	}
	return stored
}

type question func(context.Context, *audit.Log, storedLog) error

// peakHeap returns the most live heap, in MB, at 50 even points of a replay.
func (s storedLog) peakHeap(b *testing.B, ask question) (peak float64) {
	file, err := os.Open(s.path)
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	source, err := archive.NewReader(file)
	if err != nil {
		b.Fatal(err)
	}
	log, err := audit.Open(source, s.key)
	if err != nil {
		b.Fatal(err)
	}
	log.Progress = func(done uint64) {
		if done%(s.events/50) == 0 {
			peak = max(peak, liveHeap())
		}
	}
	if err := ask(b.Context(), log, s); err != nil {
		b.Fatal(err)
	}
	return peak
}

// liveHeap is in MB.
func liveHeap() float64 {
	// Twice, since a replay's reader runs on during the first, until its queue is full.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

// BenchmarkMemoryOfIDs folds events that each have an id and change nothing, until the
// window in which duplicates are found has been filled twice.
func BenchmarkMemoryOfIDs(b *testing.B) {
	for b.Loop() {
		before, state := liveHeap(), projection.New(projection.DefaultSettings())
		for seq := range uint64(2 * projection.DuplicateWindow) {
			state.Apply(seq+1, &events.Message{Group: "ops", Event: events.Event{Op: events.OpConfigure, ID: fmt.Sprint(seq)}})
		}
		b.ReportMetric(liveHeap()-before, "MB")
		runtime.KeepAlive(state)
	}
}

// BenchmarkMemory replays 100,000 and 1,000,000 events of a group of 10,000.
func BenchmarkMemory(b *testing.B) {
	short, long := storeChurn(b, 10_000, 100_000), storeChurn(b, 10_000, 1_000_000)
	run := func(name string, ask question) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				before, after := short.peakHeap(b, ask), long.peakHeap(b, ask)
				b.ReportMetric(before, "MB-short")
				b.ReportMetric(after, "MB-long")
				b.ReportMetric(after/before, "long/short")
			}
		})
	}
	run("state", func(ctx context.Context, log *audit.Log, _ storedLog) error {
		return errorOf(State(ctx, log, "ops", Point{}))
	})
	run("verify", func(ctx context.Context, log *audit.Log, s storedLog) error {
		return errorOf(log.Verify(ctx, audit.Options{Masters: s.masters}))
	})
	run("history", func(ctx context.Context, log *audit.Log, _ storedLog) error {
		return errorOf(Readers(ctx, log, "ops", Point{}))
	})
	run("costs", func(ctx context.Context, log *audit.Log, _ storedLog) error {
		return errorOf(Costs(ctx, log, CostQuery{Period: Day}))
	})
}

func errorOf[T any](_ T, err error) error { return err }
