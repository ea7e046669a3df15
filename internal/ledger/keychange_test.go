package ledger_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

func TestEveryCommitOpensByItsOwnKeyAloneAfterASnapshot(t *testing.T) {
	l := ledgertest.New(t, 1)
	signers := []*signed.Signer{l.Signer}
	for _, name := range []string{"second", "third"} {
		l.ChangeKey(name)
		l.Install(false)
		signers = append(signers, l.Signer)
	}
	snapshot, err := l.Ledger.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	restored, err := ledger.Restore(l.Signer.Verifier, snapshot)
	if err != nil || restored.SigningKey() != l.Signer.Public {
		t.Fatalf("the snapshot lost the key in force: %v", err)
	}
	for i, b := range l.Batches { // each key signs a master's commit and the next key's
		record := l.Rekey[b.Head.Rekey.Seq-1]
		for k, s := range signers {
			record.Data = s.Sign(signed.Commit, nil, signed.Body(record.Data))
			_, _, err := ledger.OpenCommit(restored.KeyChanges().VerifierAt(s.Verifier, record.Seq), record)
			if (err == nil) != (k == i/2) {
				t.Errorf("commit %d by key %d: %v", i+1, k+1, err)
			}
		}
	}
	if _, err := l.Ledger.SignKeyChange(l.Signer, signers[0], ledger.NewAssembler(l.Signer.Verifier, l.Head()), l.Now); err == nil {
		t.Error("a key came into force twice")
	}
}

func TestTheOldKeyCannotPutAKeyRecordAfterAnotherHistory(t *testing.T) {
	genuine, forged := ledgertest.New(t, 1), ledgertest.New(t, 1)
	genuine.ChangeKey("next")
	forged.Install(false)
	records := ledger.CommitKeyRecord(forged.Ledger, forged.Signer, forged.Head().Rekey, genuine.Rekey[2].Data, forged.Now)
	_, err := ledgertest.Replay(forged.Signer.Verifier, nil, slices.Concat(forged.Rekey, records), ledger.Checks{})
	if err == nil || !strings.Contains(err.Error(), "signed for another history") {
		t.Error(err)
	}
}
