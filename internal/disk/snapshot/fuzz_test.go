package snapshot

import (
	"bytes"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

func FuzzParse(f *testing.F) {
	l := ledgertest.New(f, 1)
	l.Publish("g", `{"op":"join","member":"a","id":"1"}`)
	l.Publish("g", `{"op":"join","member":"b"}`)
	l.Commit()
	genuine, err := Snapshot{Ledger: l.Ledger, Head: l.Head(), LastEvent: l.Membership[1].Time.UnixNano()}.Encode()
	if err != nil {
		f.Fatal(err)
	}
	if s, err := parse(l.Signer.Verifier, genuine); err != nil || s.Head != l.Head() {
		f.Fatalf("a snapshot at %s came back at %s: %v", l.Head(), s.Head, err)
	}
	f.Add(genuine)
	f.Fuzz(func(t *testing.T, body []byte) {
		if s, err := parse(l.Signer.Verifier, body); err == nil {
			if again, err := s.Encode(); err != nil || !bytes.Equal(again, body) {
				t.Errorf("a second encoding: %v", err)
			}
		}
	})
}
