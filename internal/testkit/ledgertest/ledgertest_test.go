package ledgertest

import (
	"testing"

	"github.com/keygrove/keygrove/internal/ledger"
)

func build(t *testing.T, seed uint64) *Log {
	l := New(t, seed)
	l.Publish("ops", `{"op":"join","member":"alice"}`)
	l.Publish("ops", `{"op":"join","member":"bob"}`)
	l.Commit()
	l.Stray("keygrove.rekey.ops", "noise")
	l.Install(false)
	l.Publish("ops", `{"op":"leave","member":"alice"}`)
	l.Publish("no good", `nonsense`)
	l.Commit()
	return l
}

func TestBuildsALogThatReplays(t *testing.T) {
	l := build(t, 1)
	replayed, err := Replay(l.Signer.Verifier, l.Membership, l.Rekey, ledger.Checks{Signatures: true, Masters: l.Masters})
	if err != nil {
		t.Fatal(err)
	}
	if g := replayed.State().Group("ops"); replayed.Commits() != 4 || g.Epoch != 2 || g.Tree.Len() != 1 {
		t.Errorf("%d commits, epoch %d, %d members", replayed.Commits(), g.Epoch, g.Tree.Len())
	}
}

func TestTheSeedDecidesEveryByte(t *testing.T) {
	if first := build(t, 1).Head(); first != build(t, 1).Head() || first == build(t, 2).Head() {
		t.Error("the head does not follow from the seed")
	}
}
