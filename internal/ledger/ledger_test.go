package ledger_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/rekey"
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// churn commits random traffic in three groups, with bad events, duplicates, strays
// and new masters among it. It calls between after each commit.
func churn(t testing.TB, seed uint64, commits int, between func(*ledgertest.Log)) *ledgertest.Log {
	l, random := ledgertest.New(t, seed), rand.New(rand.NewPCG(seed, 2))
	groups := []*ledgertest.Traffic{
		ledgertest.NewTraffic(seed, "", true),
		ledgertest.NewTraffic(seed, events.Alg4, false),
		ledgertest.NewTraffic(seed, events.Reshape, true),
	}
	for range commits {
		for range 1 + random.IntN(8) {
			i := random.IntN(len(groups))
			e := groups[i].Next()
			e.ID = fmt.Sprint(len(l.Membership))
			l.PublishEvent(fmt.Sprint("g", i), e)
		}
		switch random.IntN(12) {
		case 0:
			l.Publish("g0", "not JSON")
		case 1:
			old := l.Membership[random.IntN(len(l.Membership))]
			group, _ := l.Signer.Namespace.Group(events.TopicMembership, old.Subject)
			l.Publish(group, string(old.Data))
		case 2:
			l.Stray("keygrove.commit", "noise")
		case 3:
			l.Install(false)
		}
		if l.Commit(); between != nil {
			between(l)
		}
	}
	return l
}

func snapshot(t testing.TB, l *ledger.Ledger) []byte {
	t.Helper()
	data, err := l.AppendBinary(nil)
	must(t, err)
	return data
}

func replay(l *ledgertest.Log, checks ledger.Checks) (*ledger.Ledger, error) {
	return ledgertest.Replay(l.Signer.Verifier, l.Membership, l.Rekey, checks)
}

func TestReplayRecomputesEveryByte(t *testing.T) {
	for seed := range uint64(4) {
		l := churn(t, seed, 80, nil)
		replayed, err := replay(l, ledger.Checks{Signatures: true, Masters: l.Masters})
		must(t, err)
		if !bytes.Equal(snapshot(t, replayed), snapshot(t, l.Ledger)) {
			t.Errorf("seed %d: the replay ends in another state", seed)
		}
	}
}

// Each restart forgets every secret. They must all come again from the live leaves'
// masters alone, though grafts have moved many a node away from its source.
func TestARestartWritesTheSameLaterBytes(t *testing.T) {
	restarts := map[string]func(*ledgertest.Log) (*ledger.Ledger, error){
		"snapshot": func(l *ledgertest.Log) (*ledger.Ledger, error) {
			return ledger.Restore(l.Signer.Verifier, snapshot(t, l.Ledger))
		},
		"replay without masters": func(l *ledgertest.Log) (*ledger.Ledger, error) {
			if len(l.Batches)%10 != 0 {
				return l.Ledger, nil
			}
			return replay(l, ledger.Checks{})
		},
	}
	for name, restart := range restarts {
		for seed := range uint64(4) {
			restarted := churn(t, seed, 100, func(l *ledgertest.Log) {
				var err error
				l.Ledger, err = restart(l)
				must(t, err)
				for id := range l.Masters {
					if id != l.Ledger.Master() && l.Ledger.LeavesUnder(id) == 0 {
						delete(l.Masters, id)
					}
				}
				must(t, l.Ledger.CheckMasters(l.Masters))
			})
			if restarted.Head() != churn(t, seed, 100, nil).Head() {
				t.Errorf("%s, seed %d: the logs differ", name, seed)
			}
		}
	}
}

func TestNoSecretIsStoredOrPrinted(t *testing.T) {
	var secrets [][32]byte
	var public []byte
	l := churn(t, 1, 25, func(l *ledgertest.Log) {
		for g := range l.Ledger.State().Groups() {
			sender := l.Ledger.Sender(g)
			for member := range g.Members() {
				path, err := sender.Path(l.Masters, member.Leaf)
				must(t, err)
				key, err := sender.EpochKey(l.Masters)
				must(t, err)
				secrets = append(secrets, key.Secret)
				for _, node := range path {
					secrets = append(secrets, node.Secret)
				}
			}
			public = fmt.Appendf(public, "%v %x", sender, *sender)
		}
		public = fmt.Appendf(append(public, snapshot(t, l.Ledger)...), "%v", l.Ledger)
	})
	for _, master := range l.Masters {
		secrets = append(secrets, master)
	}
	for _, r := range l.Rekey {
		public = append(public, r.Data...)
	}
	for _, s := range secrets {
		if bytes.Contains(public, s[:]) || bytes.Contains(public, fmt.Append(nil, s)) || bytes.Contains(public, fmt.Appendf(nil, "%x", s)) {
			t.Fatal("a secret is in the log, a snapshot or printed text")
		}
	}
}

func TestMembersMoveToANewMaster(t *testing.T) {
	l := ledgertest.New(t, 1)
	old := l.Ledger.Master()
	l.Publish("g", `{"op":"join","member":"a"}`)
	l.Publish("g", `{"op":"join","member":"b"}`)
	l.Commit()
	current := l.Install(false)
	onlyCurrent := rekey.Masters{current: l.Masters[current]}
	for i, event := range []string{`{"op":"refresh","member":"a"}`, `{"op":"leave","member":"b"}`} {
		missing, _ := errors.AsType[*rekey.MissingMasterError](l.Ledger.CheckMasters(onlyCurrent))
		if missing == nil || missing.ID != old || l.Ledger.LeavesUnder(old) != 2-i {
			t.Fatalf("step %d: %d leaves under the old master, missing %v", i, l.Ledger.LeavesUnder(old), missing)
		}
		l.Publish("g", event)
		l.Commit()
	}
	must(t, l.Ledger.CheckMasters(onlyCurrent))

	var unchecked []uint64
	_, err := replay(l, ledger.Checks{Masters: onlyCurrent, Unchecked: func(r ledger.Rekey, _ rekey.MasterID) {
		unchecked = append(unchecked, r.Event.Epoch)
	}})
	if err != nil || fmt.Sprint(unchecked) != "[1 2]" {
		t.Errorf("unchecked epochs %v, error %v", unchecked, err)
	}
	_, err = replay(l, ledger.Checks{Masters: onlyCurrent})
	if _, ok := errors.AsType[*rekey.MissingMasterError](err); !ok {
		t.Errorf("a replay that needs the old master gave %v", err)
	}
}

func TestReceiptsNameTheirEventAndTheEpochOfTheirCommit(t *testing.T) {
	l := ledgertest.New(t, 1)
	l.Publish("g", `{"op":"configure","algorithm":"alg1"}`)
	l.Commit()
	l.Publish("g", `{"op":"join","member":"a","id":"1"}`)
	l.Publish("g", `{"op":"join","member":"a","id":"1"}`)
	l.Publish("g", `{"op":"reweigh","member":"a","weight":1}`)
	step := l.Commit()[0]
	got := string(step.Receipts[0].AppendJSON(nil))
	digest := func(event string) []byte {
		sum := sha256.Sum256([]byte("keygrove.membership.g\n" + event))
		return sum[:16]
	}
	want := fmt.Sprintf(`{"group":"g","receipts":[{"seq":2,"digest":"%[1]x","outcome":"applied","epoch":1,"context":"%[3]x"},`+
		`{"seq":3,"digest":"%[1]x","outcome":"duplicate","first":2},{"seq":4,"digest":"%[2]x","outcome":"applied","epoch":1,"context":"%[3]x"}]}`,
		digest(`{"op":"join","member":"a","id":"1"}`), digest(`{"op":"reweigh","member":"a","weight":1}`), step.Rekeys[0].Position.Context[:16])
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestRefusesWhatNoReplayWouldAccept(t *testing.T) {
	l := ledgertest.New(t, 1)
	if _, err := l.Ledger.Draft(l.Masters); err == nil {
		t.Error("drafted an empty batch")
	}
	if _, err := l.Ledger.DraftInstallation(l.Ledger.Master(), false, l.Now); err == nil {
		t.Error("installed a master twice")
	}
	l.Publish("g", "rejected")
	entry, err := ledger.NextEntry(l.Signer.Namespace, l.Ledger.Membership(), l.Membership[0])
	must(t, err)
	l.Ledger.Apply(&entry)
	if _, err := l.Ledger.DraftInstallation(rekey.MasterID{1}, false, l.Now); err == nil {
		t.Error("installed a master inside a batch")
	}
	if _, err := l.Ledger.AppendBinary(nil); err == nil {
		t.Error("took a snapshot inside a batch")
	}
	bare := ledger.New(l.Signer.Verifier)
	bare.Apply(&entry)
	if _, err := bare.Draft(l.Masters); err == nil {
		t.Error("drafted before the first master")
	}
}
