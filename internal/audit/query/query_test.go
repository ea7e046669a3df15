package query

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/received"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// membersOf describes a group without this package's help.
func membersOf(g *projection.Group) []Member {
	members := []Member{}
	for m := range g.Members() {
		members = append(members, Member{m.Name, events.Weight(g.Tree.Weight(m.Leaf)), g.Tree.Depth(m.Leaf), g.Tree.Path(m.Leaf), m.KeyID})
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Path, b.Path) })
	return members
}

// churn commits seeded traffic for one group in batches of up to maxBatch.
func churn(t *testing.T, count, maxBatch int, committed func(*ledgertest.Log)) *ledgertest.Log {
	l, traffic, random := ledgertest.New(t, 1), ledgertest.NewTraffic(1, "", true), rand.New(rand.NewPCG(uint64(maxBatch), 0))
	for i := range count {
		if l.PublishEvent("ops", traffic.Next()); random.IntN(maxBatch) == 0 || i == count-1 {
			l.Commit()
			committed(l)
		}
	}
	return l
}

func TestStateIsWhatTheLedgerHeld(t *testing.T) {
	// Trees do not depend on batching, so a log of single commits shows every sequence.
	var afterEvent [][]Member
	churn(t, 150, 1, func(l *ledgertest.Log) { afterEvent = append(afterEvent, membersOf(l.Ledger.State().Group("ops"))) })

	type answer struct{ sequence, epoch uint64 }
	want, epochs := map[Point]answer{}, uint64(0)
	l := churn(t, 150, 8, func(l *ledgertest.Log) {
		now := answer{l.Head().Membership.Seq, l.Ledger.State().Group("ops").Epoch}
		want[Point{}], want[Point{Time: l.Now}], want[Point{Time: l.Now.Add(time.Microsecond)}] = now, now, now
		for seq := l.Batches[len(l.Batches)-1].Commit.FirstEvent(); seq < now.sequence; seq++ {
			want[Point{Sequence: seq}] = answer{seq, epochs}
		}
		if want[Point{Sequence: now.sequence}] = now; now.epoch > epochs {
			want[Point{Epoch: now.epoch}], epochs = now, now.epoch
		}
	})
	for point, at := range want {
		got, err := State(t.Context(), audittest.Open(t, l), "ops", point)
		if err != nil || got.Sequence != at.sequence || got.Epoch != at.epoch || !slices.Equal(got.Members, afterEvent[at.sequence-1]) {
			t.Fatalf("at %+v: got %+v, %v; want %+v", point, got, err, at)
		}
		if got.Entropy > got.Optimum+1e-9 || got.Optimum > got.MeanDepth+1e-9 {
			t.Fatalf("at %+v: costs out of order: %+v", point, got.Summary)
		}
	}
}

func TestStateIsNotGivenFromACommitThatFails(t *testing.T) {
	l := sampleLog(t)
	l.Membership[4].Data = nil
	if _, err := State(t.Context(), audittest.Open(t, l), "ops", Point{Sequence: 4}); !errors.As(err, new(*ledger.Fault)) {
		t.Errorf("in the damaged commit: %v", err)
	}
	if _, err := State(t.Context(), audittest.Open(t, l), "ops", Point{Sequence: 2}); err != nil {
		t.Errorf("before it: %v", err)
	}
}

var keyA, keyB = events.KeyID{1}, events.KeyID{2}

func sampleLog(t *testing.T) *ledgertest.Log {
	l := ledgertest.New(t, 1)
	commit := func(texts ...string) {
		for _, text := range texts {
			l.Publish("ops", strings.NewReplacer("A", keyA.String(), "B", keyB.String()).Replace(text))
		}
		l.Now = l.Now.Add(time.Hour)
		l.Commit()
	}
	commit(`{"op":"join","member":"alice","key_id":"A","actor":"hr","reason":"hired"}`, `{"op":"join","member":"bob"}`) // epoch 1
	commit(`{"op":"refresh","member":"alice"}`)
	commit(`{"op":"refresh","member":"alice","key_id":"B"}`, `{"op":"refresh","member":"bob","key_id":"A"}`) // epoch 3
	commit(`{"op":"leave","member":"alice","weight":1,"weight":2}`, `{"op":"rotate"}`)
	commit(`{"op":"leave","member":"alice","actor":"security"}`, `{"op":"join","member":"alice","key_id":"A"}`, `{"op":"leave","member":"alice"}`) // epoch 5
	commit(`{"op":"join","member":"alice","key_id":"A"}`, `{"op":"leave","member":"carol"}`)
	commit(`{"op":"rotate"}`) // epoch 7
	return l
}

func TestMemberHistory(t *testing.T) {
	l := sampleLog(t)
	for member, want := range map[string][][]Span{
		"alice": {{{keyA, Epochs{1, 2}, 0}, {keyB, Epochs{3, 4}, 0}}, {}, {{keyA, Epochs{6, 7}, 0}}},
		"bob":   {{{keyA, Epochs{3, 7}, 0}}},
		"carol": nil,
	} {
		h, err := MemberHistory(t.Context(), audittest.Open(t, l), member, "")
		if err != nil {
			t.Fatal(err)
		}
		var got [][]Span
		for _, m := range h.Memberships {
			got = append(got, m.CouldRead)
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s could read %v, want %v", member, got, want)
		}
		if member == "carol" && (len(h.Events) != 1 || h.Events[0].Code != events.CodeUnknownMember) {
			t.Errorf("carol's refused leave: %+v", h.Events)
		}
	}
	h, _ := MemberHistory(t.Context(), audittest.Open(t, l), "alice", "ops")
	if m := h.Memberships[0]; m.Joined.Actor != "hr" || m.Joined.Reason != "hired" || m.Left.Actor != "security" || m.Left.Epoch != 5 ||
		*m.RemovalSeconds != (time.Hour+3*time.Millisecond).Seconds() {
		t.Errorf("joined %+v, left %+v after %v s", m.Joined, m.Left, *m.RemovalSeconds)
	}
}

func TestReaders(t *testing.T) {
	l := sampleLog(t)
	for point, want := range map[Point]string{
		{Epoch: 1}: "1: alice true 1, bob false 2,",
		{Epoch: 5}: "5: bob true 2,",
		{}:         "7: alice true 11, bob true 2,",
		// The leave is stored, and has not yet taken effect.
		{Time: l.Membership[7].Time.Add(time.Minute)}: "4: alice true 1, bob true 2,",
	} {
		r, err := Readers(t.Context(), audittest.Open(t, l), "ops", point)
		if err != nil {
			t.Fatal(err)
		}
		got := fmt.Sprintf("%d:", r.Epoch)
		for _, m := range r.Members {
			got += fmt.Sprintf(" %s %t %d,", m.Name, m.CouldRead, m.Joined.Sequence)
		}
		if got != want {
			t.Errorf("at %+v: got %q, want %q", point, got, want)
		}
	}
}

func costs(t *testing.T, l *ledgertest.Log, q CostQuery) *CostReport {
	t.Helper()
	report, err := Costs(t.Context(), audittest.Open(t, l), q)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestCostsAreThoseOfTheStoredRekeys(t *testing.T) {
	alone := churn(t, 300, 1, func(*ledgertest.Log) {})
	var sizes []int
	var bytes int64
	for _, r := range alone.Rekey {
		if r.Subject == "keygrove.rekey.ops" {
			sizes, bytes = append(sizes, keysIn(t, r)), bytes+int64(len(r.Data))
		}
	}
	slices.Sort(sizes)
	single := costs(t, alone, CostQuery{}).Total
	if n := len(sizes); single.Rekeys != int64(n) || single.Changes != int64(n) || single.Bytes != bytes || single.Saved != 0 ||
		single.Worst != sizes[n-1] || single.P99 != sizes[(n*99+99)/100-1] {
		t.Errorf("%+v for rekeys of %v keys", single, sizes)
	}
	batched := costs(t, churn(t, 300, 8, func(*ledgertest.Log) {}), CostQuery{}).Total
	if batched.Unbatched != single.Keys || batched.Changes != single.Changes || batched.Keys >= single.Keys || batched.Saved <= 0 {
		t.Errorf("batched: %+v; alone: %+v", batched, single)
	}
}

func keysIn(t *testing.T, r events.Record) int {
	e, err := rekey.ParseEvent(signed.Body(r.Data))
	if err != nil {
		t.Fatal(err)
	}
	return len(e.Nodes)
}

func TestCostsByGroupAndPeriod(t *testing.T) {
	l := ledgertest.New(t, 1) // on Thursday, 1 January
	for day := range 5 {
		l.Publish("ops", fmt.Sprintf(`{"op":"join","member":%d}`, day))
		l.Publish("dev", fmt.Sprintf(`{"op":"join","member":%d}`, day))
		l.Commit()
		l.Now = l.Now.AddDate(0, 0, 1)
	}
	second, third := l.Batches[2].Commit.Time, l.Batches[3].Commit.Time
	for q, want := range map[CostQuery]string{
		{}:                                 "/dev:5 /ops:5 ",
		{Period: Week}:                     "2026-W01/dev:4 2026-W01/ops:4 2026-W02/dev:1 2026-W02/ops:1 ",
		{Period: Month, MergeGroups: true}: "2026-01/:10 ",
		{Period: Day, Group: "ops", From: second, Until: third}: "2026-01-02/ops:1 ",
	} {
		got := ""
		for _, row := range costs(t, l, q).Results {
			got += fmt.Sprintf("%s/%s:%d ", row.Period, row.Group, row.Rekeys)
		}
		if got != want {
			t.Errorf("%+v: got %q, want %q", q, got, want)
		}
	}
}

func TestATraceGivesWhatItsLogWould(t *testing.T) {
	l := churn(t, 200, 1, func(*ledgertest.Log) {})
	var file strings.Builder
	for _, r := range l.Membership {
		fmt.Fprintf(&file, "%s\n", r.Data)
	}
	rows := func() *Trace {
		return NewTrace(trace.NewReader("t", strings.NewReader(file.String()), trace.Options{Group: "ops"}).Rows(), "")
	}
	state, err := State(t.Context(), rows(), "ops", Point{})
	if err != nil || !slices.Equal(state.Members, membersOf(l.Ledger.State().Group("ops"))) {
		t.Errorf("%+v, %v", state, err)
	}
	want := costs(t, l, CostQuery{})
	want.Total.Daily, want.Results[0].Daily = received.Daily{}, received.Daily{} // these rows have no times
	if report, err := Costs(t.Context(), rows(), CostQuery{}); err != nil || !reflect.DeepEqual(report, want) {
		t.Errorf("%+v, %v", report, err)
	}
	if _, err := State(t.Context(), rows(), "ops", Point{Time: l.Now}); !errors.Is(err, ErrNoTimes) {
		t.Errorf("at a time: %v", err)
	}
}
