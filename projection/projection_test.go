package projection_test

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/projection"
)

// A fold feeds a State the events of group g.
type fold struct {
	*projection.State
	seq uint64
}

func newFold() *fold { return &fold{State: projection.New(projection.DefaultSettings())} }

func (f *fold) apply(text string) projection.Result {
	f.seq++
	m := events.Parse("g", []byte(text))
	return f.Apply(f.seq, &m)
}

func (f *fold) member(name string) projection.Member {
	m, _ := f.Group("g").Member(name)
	return m
}

func (f *fold) snapshot(t testing.TB) []byte {
	t.Helper()
	data, err := f.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestOutcomesAndEpochs(t *testing.T) {
	f := newFold()
	for _, step := range []struct {
		event, outcome string
		rekeys         int
	}{
		{`{"op":"rotate"}`, "group_empty", 0},
		{`{"op":"leave","member":"a"}`, "unknown_member", 0},
		{`{"op":"configure","algorithm":"reshape","backward_secrecy":false}`, "bad_setting", 0},
		{`{"op":"configure","backward_secrecy":false}`, "applied", 0},
		{`{"op":"configure","algorithm":"reshape"}`, "bad_setting", 0},
		{`{"op":"join","member":"a"}`, "applied", 1},
		{`{"op":"join","member":"a"}`, "already_member", 0},
		{`{"op":"join","member":"b","weight":7}`, "bad_weight", 0},
		{`{"op":"configure","backward_secrecy":true}`, "group_not_empty", 0},
		{`{"op":"configure","backward_secrecy":false,"algorithm":"alg1"}`, "applied", 0},
		{`{"op":"reweigh","member":"a","weight":0.9}`, "applied", 0},
		{`{"op":"reweigh","member":"A","weight":0.9}`, "unknown_member", 0},
		{`{"op":"refresh","member":"b"}`, "unknown_member", 0},
		{`{"op":"refresh","member":"a"}`, "applied", 1},
		{`{"op":"rotate"}`, "applied", 1},
		{`{"op":"leave","member":"a"}`, "applied", 1},
		{`{"op":"configure","algorithm":"reshape","backward_secrecy":true}`, "applied", 0},
	} {
		before := f.snapshot(t)
		receipt, rekeys := f.apply(step.event).Receipt, len(f.Commit())
		if got := cmp.Or(string(receipt.Code), string(receipt.Outcome)); got != step.outcome || rekeys != step.rekeys {
			t.Errorf("%s: %s with %d rekeys", step.event, got, rekeys)
		}
		if receipt.Outcome == events.Rejected && !bytes.Equal(before, f.snapshot(t)) {
			t.Errorf("%s was rejected, and changed the state", step.event)
		}
	}
}

func TestARetriedJoinDoesNotReadmit(t *testing.T) {
	const join, rejected = `{"op":"join","member":"a","id":"j"}`, `{"op":"join","member":"a","id":"r"}`
	f := newFold()
	f.apply(join)
	f.apply(rejected)
	f.apply(`{"op":"leave","member":"a"}`)
	f.seq = projection.DuplicateWindow
	for i, retry := range []string{join, rejected} {
		if r := f.apply(retry).Receipt; r.Outcome != events.Duplicate || r.First != uint64(i+1) || f.Group("g").Tree.Len() != 0 {
			t.Errorf("%s: %+v", retry, r)
		}
	}
}

func TestAnIdentityIsEntitledFromItsRegistration(t *testing.T) {
	one, two := events.KeyID{1}, events.KeyID{2}
	f := newFold()
	for _, step := range []struct {
		op           string
		given, holds events.KeyID
		since        uint64
	}{
		{"join", events.KeyID{}, events.KeyID{}, 1},
		{"refresh", one, one, 2},
		{"refresh", events.KeyID{}, one, 2},
		{"refresh", one, one, 2},
		{"refresh", two, two, 5},
		{"refresh", one, one, 6},
		{"leave", events.KeyID{}, events.KeyID{}, 0},
		{"join", one, one, 8},
	} {
		f.apply(strings.Replace(fmt.Sprintf(`{"op":%q,"member":"a","key_id":%q}`, step.op, step.given), `""`, "null", 1))
		f.Commit()
		if m := f.member("a"); m.KeyID != step.holds || m.Since != step.since {
			t.Errorf("epoch %d: identity %s since %d", f.Group("g").Epoch, m.KeyID, m.Since)
		}
	}
}

func TestWeightsHaveADefaultAndAFloor(t *testing.T) {
	f := newFold()
	f.apply(`{"op":"join","member":"default"}`)
	f.apply(`{"op":"join","member":"floor","weight":0.002}`)
	f.apply(`{"op":"configure","min_weight":0.6}`)
	f.apply(`{"op":"join","member":"raised"}`)
	for name, want := range map[string]int64{"default": 500_000, "floor": 10_000, "raised": 600_000} {
		if got := f.Group("g").Tree.Weight(f.member(name).Leaf); int64(got) != want {
			t.Errorf("%s weighs %d", name, got)
		}
	}
}

func TestTreesDoNotDependOnBatchingOrEventsDeliveredTwice(t *testing.T) {
	paths := func(seed uint64, batch, deliveries int) map[string]string {
		f, traffic := newFold(), ledgertest.NewTraffic(seed, "", true)
		for i := 0; i < 400 || len(traffic.Members) < 10; i++ {
			e := traffic.Next()
			e.ID = fmt.Sprint(i)
			text, _ := e.Encode()
			for range deliveries {
				f.apply(string(text))
			}
			if i%batch == 0 {
				f.Commit()
			}
		}
		paths := map[string]string{}
		for _, name := range traffic.Members {
			paths[name] = f.Group("g").Tree.Path(f.member(name).Leaf)
		}
		return paths
	}
	for seed := range uint64(20) {
		if want := paths(seed, 1, 1); !maps.Equal(want, paths(seed, 7, 1)) || !maps.Equal(want, paths(seed, 1000, 2)) {
			t.Errorf("seed %d: the trees differ", seed)
		}
	}
}

func FuzzUnmarshalBinary(f *testing.F) {
	seed := newFold()
	for _, name := range []string{"a", "b", "c"} {
		seed.apply(fmt.Sprintf(`{"op":"join","member":%q,"id":%[1]q}`, name))
	}
	seed.apply(`{"op":"leave","member":"b"}`)
	seed.Commit()
	f.Add(seed.snapshot(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		restored := newFold()
		if restored.UnmarshalBinary(data) != nil {
			return
		}
		if !bytes.Equal(restored.snapshot(t), data) {
			t.Error("a second encoding")
		}
		restored.apply(`{"op":"join","member":"d","weight":0.000001}`)
		restored.apply(`{"op":"leave","member":"a"}`)
		restored.Commit()
	})
}
