package ledger_test

import (
	"bytes"
	"testing"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

func FuzzParseCommit(f *testing.F) {
	l := smallLog(f)
	f.Add(signed.Body(l.Rekey[1].Data))
	f.Add(signed.Body(l.Rekey[11].Data))
	f.Fuzz(func(t *testing.T, body []byte) {
		if c, err := ledger.ParseCommit(body); err == nil && !bytes.Equal(ledger.EncodeCommit(c), body) {
			t.Error("a second encoding")
		}
	})
}

func FuzzParseInstallation(f *testing.F) {
	f.Add(signed.Body(smallLog(f).Rekey[0].Data))
	f.Fuzz(func(t *testing.T, body []byte) {
		if in, err := ledger.ParseInstallation(body); err == nil && !bytes.Equal(ledger.AppendInstallation(in, nil), body) {
			t.Error("a second encoding")
		}
	})
}

func FuzzRestore(f *testing.F) {
	l := smallLog(f)
	f.Add(snapshot(f, l.Ledger))
	f.Fuzz(func(t *testing.T, data []byte) {
		restored, err := ledger.Restore(l.Signer.Verifier, data)
		if err != nil {
			return
		}
		if !bytes.Equal(snapshot(t, restored), data) {
			t.Error("a second encoding")
		}
		for g := range restored.State().Groups() {
			for member := range g.Members() {
				if path, err := restored.Sender(g).Path(l.Masters, member.Leaf); err == nil && len(path) == 0 {
					t.Error("a member without keys")
				}
			}
		}
	})
}
