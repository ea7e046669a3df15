package member_test

import (
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/filetest"
	"github.com/keygrove/keygrove/member"
)

func TestLoadsAnIdentityAsPeopleSaveIt(t *testing.T) {
	id, err := member.GenerateIdentity(member.X25519)
	if err != nil {
		t.Fatal(err)
	}
	text, err := id.PEM()
	if err != nil {
		t.Fatal(err)
	}
	for form, path := range filetest.Saved(t, text) {
		if got, err := member.LoadIdentity(path); err != nil || got.KeyID() != id.KeyID() {
			t.Errorf("%s: %v", form, err)
		}
	}
}
