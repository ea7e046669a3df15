package ledger_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/rekey"
)

// smallLog has this rekey stream: 1 master, 2 commit; 3 rekey, 4 receipts, 5 commit;
// 6 master, 7 commit; 8 and 9 rekeys, 10 and 11 receipts, 12 commit.
func smallLog(t testing.TB) *ledgertest.Log {
	l := ledgertest.New(t, 1)
	l.Publish("a", `{"op":"join","member":"alice"}`)
	l.Publish("a", `{"op":"join","member":"bob"}`)
	l.Commit()
	l.Install(false)
	l.Publish("a", `{"op":"join","member":"carol"}`)
	l.Publish("b", `{"op":"join","member":"dave"}`)
	l.Commit()
	return l
}

func wantFault(t *testing.T, what string, err error, stream string, first, last uint64) (message string) {
	t.Helper()
	f, ok := errors.AsType[*ledger.Fault](err)
	if !ok || f.Stream != stream || f.Seq < first || f.Seq > last {
		t.Fatalf("%s: want a fault in %s from %d to %d, got %v", what, stream, first, last, err)
	}
	return f.Error()
}

func TestReplayNamesTheRecordThatWasTouched(t *testing.T) {
	l := smallLog(t)
	edits := map[string]func(rs []events.Record, i int) []events.Record{
		"changed": func(rs []events.Record, i int) []events.Record {
			rs[i].Data = slices.Clone(rs[i].Data)
			rs[i].Data[len(rs[i].Data)/2] ^= 1
			return rs
		},
		"moved to another subject": func(rs []events.Record, i int) []events.Record {
			rs[i].Subject += "x"
			return rs
		},
		"dropped": func(rs []events.Record, i int) []events.Record { return slices.Delete(rs, i, i+1) },
	}
	ns := l.Signer.Namespace
	for name, edit := range edits {
		for i, r := range l.Membership {
			_, err := ledgertest.Replay(l.Signer.Verifier, edit(slices.Clone(l.Membership), i), l.Rekey, ledger.Checks{})
			wantFault(t, name, err, ns.MembershipStream(), r.Seq, r.Seq)
		}
		for i, r := range l.Rekey {
			_, err := ledgertest.Replay(l.Signer.Verifier, l.Membership, edit(slices.Clone(l.Rekey), i), ledger.Checks{})
			first := r.Seq
			if name == "dropped" && i == len(l.Rekey)-1 {
				first-- // the last record there is
			}
			wantFault(t, name, err, ns.RekeyStream(), first, r.Seq)
		}
	}
}

func TestReplayNamesTheGroupOfAnEventWithAnotherTime(t *testing.T) {
	l := smallLog(t)
	l.Membership[3].Time = l.Membership[3].Time.Add(1)
	_, err := replay(l, ledger.Checks{})
	if f := wantFault(t, "retimed", err, "KEYGROVE_MEMBERSHIP", 4, 4); !strings.Contains(f, "sequence 4, group b") {
		t.Error(f)
	}
}

// A coordinator with a bug signs whatever it drafts, so every hash is right.
func TestReplayCatchesWhatWasSignedButIsWrong(t *testing.T) {
	tests := []struct {
		name       string
		spoil      func(*ledger.Draft)
		needsKeys  bool
		seq        uint64
		complaints string
	}{
		{"a key replacement left out", func(d *ledger.Draft) { d.Rekeys[0].Event.Nodes = d.Rekeys[0].Event.Nodes[1:] }, false, 13, "not what the fold gives"},
		{"no rekey at all", func(d *ledger.Draft) { d.Rekeys = nil }, false, 14, "should have 1 rekey"},
		{"a false receipt", func(d *ledger.Draft) { d.Receipts[0].Receipts[0].Epoch++ }, false, 14, "receipts are not"},
		{"a wrong wire value", func(d *ledger.Draft) { d.Rekeys[0].Event.Nodes[0].Wire[0] ^= 1 }, true, 13, "key material"},
		{"a wrong tag", func(d *ledger.Draft) { d.Rekeys[0].Event.Tag = rekey.Tag{} }, true, 13, "key material"},
	}
	for _, tt := range tests {
		l := smallLog(t)
		l.Publish("a", `{"op":"refresh","member":"alice"}`)
		d := draftLast(t, l)
		tt.spoil(d)
		records, _ := d.Sign(l.Signer, l.Head().Rekey, l.Now)
		l.Rekey = append(l.Rekey, records...)
		if _, err := replay(l, ledger.Checks{Signatures: true}); (err == nil) != tt.needsKeys {
			t.Errorf("%s, without the keyring: %v", tt.name, err)
		}
		_, err := replay(l, ledger.Checks{Masters: l.Masters})
		if f := wantFault(t, tt.name, err, "KEYGROVE_REKEY", tt.seq, tt.seq); !strings.Contains(f, tt.complaints) {
			t.Errorf("%s: %v", tt.name, f)
		}
	}
}

func draftLast(t *testing.T, l *ledgertest.Log) *ledger.Draft {
	entry, err := ledger.NextEntry(l.Signer.Namespace, l.Ledger.Membership(), l.Membership[len(l.Membership)-1])
	must(t, err)
	l.Ledger.Apply(&entry)
	d, err := l.Ledger.Draft(l.Masters)
	must(t, err)
	return d
}

func TestADraftMatchesOnlyItsOwnCommit(t *testing.T) {
	ours, rival := smallLog(t), smallLog(t)
	ours.Publish("a", `{"op":"rotate"}`)
	rival.Publish("a", `{"op":"rotate"}`)
	d := draftLast(t, ours)
	rival.Commit()
	for i, batch := range rival.Batches {
		if want := i == len(rival.Batches)-1; d.Matches(batch.Commit) != want {
			t.Errorf("commit %d: matches is not %t", i+1, want)
		}
	}
}

func TestStraysAreSkippedButCannotChange(t *testing.T) {
	l := smallLog(t)
	for _, old := range []events.Record{l.Rekey[2], l.Rekey[3], l.Rekey[4]} {
		l.Stray(old.Subject, string(old.Data))
	}
	must(t, l.Ledger.CheckLoose(l.Rekey[12:]))
	l.Publish("a", `{"op":"rotate"}`)
	l.Commit()
	if _, err := replay(l, ledger.Checks{}); err != nil || l.Batches[4].Strays != 3 {
		t.Fatalf("%d strays: %v", l.Batches[4].Strays, err)
	}
	l.Rekey[13].Data = nil
	_, err := replay(l, ledger.Checks{})
	wantFault(t, "a changed stray", err, "KEYGROVE_REKEY", 14, 16)
}

func TestABatchThatLostItsCommitIsNoStray(t *testing.T) {
	l := smallLog(t)
	before, err := ledgertest.Replay(l.Signer.Verifier, l.Membership, l.Rekey[:7], ledger.Checks{})
	must(t, err)
	for _, r := range l.Rekey[7:11] {
		wantFault(t, "loose", before.CheckLoose([]events.Record{r}), "KEYGROVE_REKEY", r.Seq, r.Seq)
	}
}

func TestAnotherDeploymentsLogIsRefused(t *testing.T) {
	l, other := smallLog(t), ledgertest.New(t, 2)
	_, err := ledgertest.Replay(other.Signer.Verifier, l.Membership, l.Rekey, ledger.Checks{})
	wantFault(t, "another key", err, "KEYGROVE_REKEY", 2, 2)
	if key, ok := ledger.ClaimedKey(l.Signer.Namespace, l.Rekey[0]); !ok || key != l.Signer.Key {
		t.Error("the first record does not name its key")
	}
	if _, ok := ledger.ClaimedKey("other", l.Rekey[0]); ok {
		t.Error("the first record holds in another namespace")
	}
}

func TestLaterRulesAreNoFault(t *testing.T) {
	l := smallLog(t)
	l.Rules++
	l.Publish("a", `{"op":"rotate"}`)
	entry, err := ledger.NextEntryUnder(l.Rules, l.Signer.Namespace, l.Ledger.Membership(), l.Membership[len(l.Membership)-1])
	must(t, err)
	l.Ledger.Apply(&entry)
	d, err := l.Ledger.Draft(l.Masters)
	must(t, err)
	records, _ := d.Sign(l.Signer, l.Head().Rekey, l.Now)
	l.Rekey = append(l.Rekey, records...)
	if _, err := replay(l, ledger.Checks{}); !errors.Is(err, signed.ErrVersion) {
		t.Errorf("got %v", err)
	}
}

func TestOpenCommitChecksThePlace(t *testing.T) {
	l := smallLog(t)
	last := l.Rekey[len(l.Rekey)-1]
	if _, head, err := ledger.OpenCommit(l.Signer.Verifier, last); err != nil || head != l.Head() {
		t.Errorf("head %s: %v", head, err)
	}
	last.Seq++
	if _, _, err := ledger.OpenCommit(l.Signer.Verifier, last); err == nil {
		t.Error("opened a commit at another sequence")
	}
}
