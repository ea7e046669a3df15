package audit_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/trust"
)

func grow(l *ledgertest.Log) *ledgertest.Log {
	l.Publish("ops", `{"op":"rotate"}`)
	l.Commit()
	return l
}

func changeKey(l *ledgertest.Log, name string) *ledgertest.Log {
	l.ChangeKey(name)
	return l
}

func verifyBy(t *testing.T, l *ledgertest.Log, keys trust.Set) *audit.Report {
	t.Helper()
	source, err := archive.NewReader(bytes.NewReader(audittest.Archive(t, l)))
	if err != nil {
		t.Fatal(err)
	}
	log, err := audit.Open(source, keys)
	if err != nil {
		t.Fatal(err)
	}
	report, err := log.Verify(t.Context(), audit.Options{Masters: l.Masters})
	if report == nil {
		t.Fatal(err)
	}
	return report
}

func TestEachCommitIsCheckedByTheKeyInForce(t *testing.T) {
	genuine := grow(changeKey(smallLog(t, 1), "next"))
	first, change := genuine.Signer.Key, genuine.Ledger.KeyChanges()[0]
	both := trust.NewSet(trust.Entry{Key: first}, trust.Entry{Key: change.Key})
	retired := trust.NewSet(trust.Entry{Key: first, LastCommit: change.Commit}, trust.Entry{Key: change.Key})

	// The same batch as the genuine one after the change, but by the old key.
	late := changeKey(smallLog(t, 1), "next")
	late.Publish("ops", `{"op":"rotate"}`)
	entry, err := ledger.NextEntry(late.Signer.Namespace, late.Head().Membership, late.Membership[len(late.Membership)-1])
	if err != nil {
		t.Fatal(err)
	}
	late.Ledger.Apply(&entry)
	draft, err := late.Ledger.Draft(late.Masters)
	if err != nil {
		t.Fatal(err)
	}
	records, _ := draft.Sign(smallLog(t, 1).Signer, late.Head().Rekey, late.Now)
	for _, r := range records {
		late.Stray(r.Subject, string(r.Data))
	}

	// Anyone who can write to the stream can repeat an old commit.
	repeated := grow(changeKey(smallLog(t, 1), "next"))
	repeated.Stray(repeated.Rekey[1].Subject, string(repeated.Rekey[1].Data))

	for name, c := range map[string]struct {
		log   *ledgertest.Log
		keys  trust.Set
		fault string
	}{
		"both keys trusted":          {genuine, both, ""},
		"the old key retired":        {genuine, retired, ""},
		"an old commit repeated":     {repeated, retired, ""},
		"an old trust file":          {genuine, first.Set(), "signing key " + string(change.Key.ID()) + ", which the trust file lacks"},
		"a thief names the next key": {grow(changeKey(smallLog(t, 1), "thief's")), retired, "which the trust file lacks"},
		"the old key signs on":       {late, both, "after its time"},
		"the change is left out":     {grow(smallLog(t, 1)), retired, "after its time"},
	} {
		switch r := verifyBy(t, c.log, c.keys); {
		case c.fault == "" && (!r.OK || r.Head != audit.CheckpointOf(c.log.Head()) || mentions(r, "retired")):
			t.Errorf("%s: %v, %q", name, r.Fault, r.NotChecked)
		case c.fault != "" && (r.OK || !strings.Contains(r.Fault.Problem, c.fault)):
			t.Errorf("%s: got %v, want %q", name, r.Fault, c.fault)
		}
	}
	if r := verifyBy(t, smallLog(t, 1), retired); !r.OK || !mentions(r, "That key is retired") {
		t.Errorf("an archive from before the change: %v, %q", r.Fault, r.NotChecked)
	}
}

func TestNoByteOfAKeyChangeCanBeAltered(t *testing.T) {
	l := changeKey(smallLog(t, 1), "next")
	keys := trust.NewSet(trust.Entry{Key: l.Signer.Key}, trust.Entry{Key: l.Signer.Public})
	record := &l.Rekey[len(l.Rekey)-2]
	genuine := record.Data
	for i := range genuine {
		record.Data = slices.Clone(genuine)
		record.Data[i] ^= 1
		if r := verifyBy(t, l, keys); r.OK || r.Fault.Seq != record.Seq {
			t.Fatalf("byte %d: %v", i, r.Fault)
		}
	}
}
