package trust

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keygrove/keygrove/internal/testkit/filetest"
)

var message = []byte("message")

func pair(seed byte) (_ Key, signature []byte) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return Key(private.Public().(ed25519.PublicKey)), ed25519.Sign(private, message)
}

var (
	old, byOld           = pair(1)
	next, byNext         = pair(2)
	stranger, byStranger = pair(3)

	both    = NewSet(Entry{Key: old}, Entry{Key: next})
	retired = NewSet(Entry{old, 7}, Entry{Key: next})
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestASetTrustsItsKeysUntilTheyAreRetired(t *testing.T) {
	for _, err := range []error{both.Verify(message, byOld), both.Verify(message, byNext), retired.Verify(message, byNext)} {
		if err != nil {
			t.Error(err)
		}
	}
	wantError(t, retired.Verify(message, byOld), string(old.ID())+", is retired")
	wantError(t, old.Set().Verify(message, byNext), "lacks the current signing key")
	wantError(t, both.Verify(message, byStranger), "lacks the current signing key")
	wantError(t, Set{}.Verify(message, byOld), "no signing key is trusted")
	if retired.First() != old {
		t.Error("a retired first key must go on naming the deployment")
	}
}

func TestAReaderOfOneKeyGetsTheFirstUnlessItIsRetired(t *testing.T) {
	if !bytes.Equal(old.Set().PEM(), old.PEM()) || !bytes.HasPrefix(both.PEM(), old.PEM()) {
		t.Error("the file does not start as that of one key")
	}
	if got, err := Parse(both.PEM()); got != old {
		t.Error(err)
	}
	_, err := Parse(retired.PEM())
	wantError(t, err, "trust.LoadSet")
}

func TestLoadsASetAsEditorsSaveIt(t *testing.T) {
	for form, path := range filetest.Saved(t, retired.PEM()) {
		if got, err := LoadSet(path); err != nil || !slices.Equal(got.Entries(), retired.Entries()) {
			t.Errorf("%s: %v", form, err)
		}
	}
	for name, text := range map[string][]byte{
		"after an older file":  slices.Concat(both.PEM(), retired.PEM()),
		"before an older file": slices.Concat(retired.PEM(), both.PEM()),
		"with other text":      slices.Concat([]byte("production\n"), retired.PEM(), bytes.ReplaceAll(old.PEM(), []byte(pemType), []byte("CERTIFICATE"))),
	} {
		if got, err := ParseSet(text); err != nil || !slices.Equal(got.Entries(), retired.Entries()) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRefusesASetWithADamagedKey(t *testing.T) {
	for _, c := range []struct {
		text []byte
		want string
	}{
		{nil, "not a coordinator's public key"},
		{slices.Concat(old.PEM()[:40], []byte("\n"), next.PEM()), "not a coordinator's public key"},
		{bytes.Replace(retired.PEM(), []byte(": 7"), []byte(": 0"), 1), "not a coordinator's public key"},
		{slices.Concat(old.PEM(), next.PEM()[:40]), "key 2 of 2 is damaged"},
		{bytes.Repeat(old.PEM(), maxKeys+1), "at most"},
	} {
		_, err := ParseSet(c.text)
		wantError(t, err, c.want)
	}
}

func TestALoadedSetFollowsItsFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "coordinator.pub")
		write := func(text []byte) {
			if err := os.WriteFile(path, text, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		write(old.PEM())
		set, err := LoadSet(path)
		if err != nil {
			t.Fatal(err)
		}
		write(both.PEM())
		if err := set.Verify(message, byNext); err != nil {
			t.Errorf("a new key must count at once: %v", err)
		}
		write(retired.PEM())
		time.Sleep(rereadAfter)
		wantError(t, set.Verify(message, byOld), "is retired")

		for want, text := range map[string][]byte{"is empty": nil, "starts with another deployment's key": stranger.PEM()} {
			write(text)
			wantError(t, set.Verify(message, byStranger), want)
			if err := set.Verify(message, byNext); err != nil {
				t.Errorf("the last good keys must stay: %v", err)
			}
		}
	})
}

func FuzzParseSet(f *testing.F) {
	f.Add(retired.PEM())
	f.Fuzz(func(t *testing.T, text []byte) {
		if first, err := ParseSet(text); err == nil {
			if again, err := ParseSet(first.PEM()); err != nil || !slices.Equal(again.Entries(), first.Entries()) {
				t.Error("the set does not survive being written")
			}
		}
	})
}
