package query

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

func TestOneGroupAmongManyIsAsInAWholeReplay(t *testing.T) {
	names := []string{"ops", "ops-1", "op", "sales"}
	l, random := ledgertest.New(t, 1), rand.New(rand.NewPCG(1, 0))
	traffic := map[string]*ledgertest.Traffic{}
	for i, name := range names {
		traffic[name] = ledgertest.NewTraffic(uint64(i), "", true)
	}
	for i := range 600 {
		name := names[random.IntN(len(names))]
		l.PublishEvent(name+[]string{"", ".by.hr"}[i%2], traffic[name].Next())
		switch random.IntN(40) {
		case 0:
			l.Publish(name+".x\xe9", `{"op":"rotate"}`)
		case 1:
			l.Commit()
			l.Install(false)
		case 2, 3, 4, 5:
			l.Commit()
		}
	}
	l.Commit()
	for _, name := range names {
		log, want := audittest.Open(t, l), l.Ledger.State().Group(name)
		got, err := State(t.Context(), log, name, Point{})
		if err != nil || got.Epoch != want.Epoch || got.Sequence != l.Head().Membership.Seq || !slices.Equal(got.Members, membersOf(want)) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
		if folded := len(slices.Collect(log.State().Groups())); folded != 1 {
			t.Errorf("%s: %d groups were folded", name, folded)
		}
	}

	other := slices.IndexFunc(l.Membership, func(r events.Record) bool { return strings.HasSuffix(r.Subject, ".sales") })
	l.Membership[other].Subject = strings.Replace(l.Membership[other].Subject, "sales", "other", 1)
	_, err := State(t.Context(), audittest.Open(t, l), "ops", Point{})
	if fault, ok := errors.AsType[*ledger.Fault](err); !ok || fault.Seq != uint64(other+1) {
		t.Errorf("a change to another group's event gave %v", err)
	}
}
