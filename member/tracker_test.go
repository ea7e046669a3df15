package member

import (
	"testing"
	"time"

	"github.com/keygrove/keygrove/rekey"
)

var noon = time.Date(2026, time.January, 1, 12, 0, 0, 0, time.UTC)

func keyOf(epoch uint64, history byte) rekey.EpochKey {
	return rekey.EpochKey{Position: rekey.Position{Epoch: epoch, Context: rekey.Context{history, byte(epoch)}}}
}

func welcomed(keys ...rekey.EpochKey) *tracker {
	t := &tracker{announce: func(Update) {}}
	t.past.limit = DefaultKeepEpochs
	for _, key := range keys {
		w := &rekey.Welcome{Head: rekey.Head{Position: key.Position, Time: noon}, Key: key}
		t.welcome(welcome{Welcome: w, asked: noon, known: t.key.Position}, noon)
	}
	return t
}

func TestAFastCoordinatorClockDoesNotHideADelayedHead(t *testing.T) {
	const gained, heldBack = time.Hour, time.Minute
	tr := welcomed(keyOf(1, 'a'))
	tr.hear(notice{Position: tr.key.Position, headTime: noon.Add(gained)}, noon)
	now := noon.Add(time.Second + heldBack)
	tr.hear(notice{Position: tr.key.Position, headTime: noon.Add(gained + time.Second)}, now)
	if got := tr.staleness(now); got != heldBack {
		t.Errorf("a head that was held back for %s counts as %s old", heldBack, got)
	}
}

func TestAnEpochsNumberNeverFindsAKeyOfALostHistory(t *testing.T) {
	lost := keyOf(5, 'a')
	tr := welcomed(keyOf(2, 'a'), lost, keyOf(2, 'a'), keyOf(7, 'b'))
	if _, ok := tr.find(tr.matchEpoch(5)); ok {
		t.Error("the lost epoch 5 passes for that of the present history")
	}
	if !tr.knows(lost.Position) {
		t.Error("data from the lost epoch no longer opens")
	}
	tr.fetched(welcome{Welcome: &rekey.Welcome{Head: rekey.Head{Position: tr.key.Position}, Key: keyOf(5, 'b')}})
	for _, want := range []rekey.EpochKey{keyOf(2, 'a'), keyOf(5, 'b'), keyOf(7, 'b')} {
		if got, _ := tr.find(tr.matchEpoch(want.Epoch)); got != want {
			t.Errorf("epoch %d has context %s", want.Epoch, got.Context)
		}
	}
}

func TestALateWelcomeDoesNotUndoWhatAFetchShowed(t *testing.T) {
	tr := welcomed(keyOf(4, 'a'))
	tr.fetched(welcome{Welcome: &rekey.Welcome{Head: rekey.Head{Position: keyOf(5, 'a').Position}, Key: keyOf(5, 'a')}, known: tr.key.Position})
	tr.welcome(welcome{Welcome: &rekey.Welcome{Key: tr.key}, known: tr.key.Position}, noon)
	if tr.inStep() {
		t.Error("the member would seal under epoch 4")
	}
}
