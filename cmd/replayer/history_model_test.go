package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/projection"
)

// A model is an independent statement of the rule of shared history: a member may fetch a past epoch
// that ended no longer than the history before its join, and an epoch is held to the
// shortest setting that has been in force since it began.
type model struct {
	settings []time.Duration // every one so far
	epochs   []modelEpoch    // epoch n is at n-1
	present  map[string]*modelIdentity
	all      []*modelIdentity // those that were ever in an epoch
	// changed is when the last event was stored that calls for a new epoch, if one does.
	changed time.Time
}

type modelEpoch struct {
	setting int // the index of the one that it began under
	ended   time.Time
	hasKey  bool
}

type modelIdentity struct {
	member  string
	keyID   events.KeyID
	joined  time.Time
	first   uint64
	fetched map[uint64]bool // the epochs that it could have fetched at any time
}

func (m *model) mayFetch(id *modelIdentity, epoch uint64) bool {
	e := m.epochs[epoch-1]
	history := slices.Min(m.settings[e.setting:])
	return epoch >= id.first || history > 0 && id.joined.Sub(e.ended) <= history
}

// next returns a random event that will be applied, and applies it to the model.
func (m *model) next(random *rand.Rand, now time.Time, keyID events.KeyID) events.Event {
	name := fmt.Sprint("m", random.IntN(4))
	e := events.Event{Op: events.OpJoin, Member: name, KeyID: keyID}
	switch n := random.IntN(12); {
	case n < 2:
		e = events.Event{Op: events.OpConfigure}
		e.History = []events.Duration{events.NoHistory, events.AllHistory, minutes(1), minutes(3), minutes(5), minutes(10), minutes(30)}[random.IntN(7)]
		before := m.settings[len(m.settings)-1]
		m.settings = append(m.settings, max(time.Duration(e.History), 0))
		if len(m.present) == 0 || before == m.settings[len(m.settings)-1] {
			return e
		}
	case m.present[name] == nil:
	case n < 6:
		e = events.Event{Op: events.OpLeave, Member: name}
		delete(m.present, name)
	case n < 8:
		e.Op = events.OpRefresh
	case n < 9:
		e = events.Event{Op: events.OpRefresh, Member: name, KeyID: m.present[name].keyID}
	case n < 10:
		return events.Event{Op: events.OpReweigh, Member: name, Weight: events.DefaultWeight}
	default:
		e = events.Event{Op: events.OpRotate}
	}
	if m.changed = now; e.KeyID == keyID {
		m.present[name] = &modelIdentity{name, keyID, now, uint64(len(m.epochs) + 1), map[uint64]bool{}}
	}
	return e
}

func minutes(n int) events.Duration { return events.Duration(time.Duration(n) * time.Minute) }

func (m *model) commit() {
	if !m.changed.IsZero() {
		if len(m.epochs) > 0 {
			m.epochs[len(m.epochs)-1].ended = m.changed
		}
		m.epochs, m.changed = append(m.epochs, modelEpoch{setting: len(m.settings) - 1, hasKey: len(m.present) > 0}), time.Time{}
	}
	for _, id := range m.present {
		if !slices.Contains(m.all, id) {
			m.all = append(m.all, id)
		}
		for epoch := range uint64(len(m.epochs)) {
			if m.mayFetch(id, epoch+1) {
				id.fetched[epoch+1] = true
			}
		}
	}
}

// A subject is the code under test: a projection, by itself or inside a ledger.
type subject struct {
	apply  func(e events.Event, stored time.Time)
	commit func() *projection.State
}

func throughLedger(l *ledgertest.Log) subject {
	return subject{func(e events.Event, stored time.Time) {
		l.Now = stored.Add(-time.Millisecond) // its clock ticks before it stores
		l.PublishEvent("ops", e)
	}, func() *projection.State {
		l.Commit()
		return l.Ledger.State()
	}}
}

// projectionOnly is much faster, since it computes no keys and no signatures.
func projectionOnly() subject {
	state, seq := projection.New(projection.DefaultSettings()), uint64(0)
	return subject{func(e events.Event, stored time.Time) {
		seq++
		state.Apply(seq, &events.Message{Group: "ops", Event: e, Stored: stored})
	}, func() *projection.State {
		state.Commit()
		return state
	}}
}

// runModel folds random events, and compares the projection with the model after each commit.
// Times are whole minutes, so that many joins fall exactly on a limit.
func runModel(t *testing.T, f subject, seed uint64, clockStepsBack bool) *model {
	random, now := rand.New(rand.NewPCG(seed, 0)), time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)
	m := &model{settings: []time.Duration{0}, present: map[string]*modelIdentity{}}
	for i := range 50 {
		if now = now.Add(time.Duration(random.IntN(4)) * time.Minute); clockStepsBack && random.IntN(6) == 0 {
			now = now.Add(-10 * time.Minute)
		}
		if f.apply(m.next(random, now, events.KeyID{1, byte(i)}), now); random.IntN(3) == 0 && i < 49 {
			continue
		}
		m.commit()
		g := f.commit().Group("ops")
		if g.Epoch != uint64(len(m.epochs)) || g.Tree.Len() != len(m.present) {
			t.Fatalf("seed %d, event %d: epoch %d of %d members, and in the model %d of %d", seed, i+1, g.Epoch, g.Tree.Len(), len(m.epochs), len(m.present))
		}
		for member := range g.Members() {
			for epoch := uint64(1); epoch <= g.Epoch; epoch++ {
				// After a step back, the projection may open less than the times suggest, and never more.
				if got, want := epoch >= member.Since, m.mayFetch(m.present[member.Name], epoch); got != want && (got || !clockStepsBack) {
					t.Fatalf("seed %d, event %d: %s may fetch from epoch %d, and in the model epoch %d is %t", seed, i+1, member.Name, member.Since, epoch, want)
				}
			}
		}
	}
	return m
}

func TestTheProjectionSharesHistoryAsTheModelDoes(t *testing.T) {
	for seed := range uint64(120) {
		f := projectionOnly()
		if seed%10 == 0 {
			f = throughLedger(ledgertest.New(t, 1))
		}
		runModel(t, f, seed, seed%3 == 0)
	}
}

func TestHistoryCountsSharedHistoryAsTheModelDoes(t *testing.T) {
	shared, later := 0, 0
	for seed := range uint64(10) {
		l := ledgertest.New(t, 1)
		m := runModel(t, throughLedger(l), seed, false)
		saveLog(t, l)
		for member := range 4 {
			shared += checkMemberAgainst(t, m, fmt.Sprint("m", member))
		}
		for epoch := 1 + seed%4; epoch <= uint64(len(m.epochs)); epoch += 4 {
			later += checkEpochAgainst(t, m, epoch)
		}
		if t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
	if shared < 50 || later < 50 {
		t.Errorf("too few cases: %d identities with shared history, and %d later readers", shared, later)
	}
}

// checkMemberAgainst returns how many of the member's identities had shared history.
func checkMemberAgainst(t *testing.T, m *model, member string) (shared int) {
	var got, want []string
	for _, membership := range answerTo[query.History](t, "history --member "+member+fromLog).Memberships {
		for _, span := range membership.CouldRead {
			got = append(got, fmt.Sprint(span.KeyID, span.First, span.Last, span.Last-span.First+1, span.Shared))
		}
		if id := m.present[member]; membership.Left == nil && (!m.mayFetch(id, membership.Since) || membership.Since > 1 && m.mayFetch(id, membership.Since-1)) {
			t.Errorf("%s is not entitled from exactly epoch %d on", member, membership.Since)
		}
	}
	for _, id := range m.all {
		if epochs := slices.Sorted(maps.Keys(id.fetched)); id.member == member {
			want = append(want, fmt.Sprint(id.keyID, epochs[0], epochs[len(epochs)-1], len(epochs), id.first-epochs[0]))
			shared += int(min(id.first-epochs[0], 1))
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s could read\n%q, and in the model\n%q", member, got, want)
	}
	return shared
}

// checkEpochAgainst returns how many identities could read the epoch by shared history.
func checkEpochAgainst(t *testing.T, m *model, epoch uint64) int {
	r := answerTo[query.EpochReaders](t, fmt.Sprint("history --group ops --epoch ", epoch, fromLog))
	got, want := map[events.KeyID]bool{}, map[events.KeyID]bool{}
	for i, reader := range slices.Concat(r.Members, r.Later) {
		got[reader.KeyID] = i >= len(r.Members)
	}
	e, limit := m.epochs[epoch-1], time.Duration(0)
	if e.hasKey {
		limit = slices.Min(m.settings[e.setting:])
	}
	for _, id := range m.all {
		if e.hasKey && id.fetched[epoch] {
			want[id.keyID] = epoch < id.first
		}
	}
	if !maps.Equal(got, want) || time.Duration(r.History) != limit {
		t.Errorf("epoch %d is held to %s and read by\n%v; in the model to %s, and by\n%v", epoch, r.History, got, limit, want)
	}
	return len(r.Later)
}
