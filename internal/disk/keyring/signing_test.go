package keyring

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/trust"
)

func TestLaterSigningKeysAreEncryptedAndCopiedLikeTheFirst(t *testing.T) {
	h := newHolder(t)
	ring, backup := h.open(t, In(t.TempDir())), In(t.TempDir())
	must(t, ring.Create())
	first, err := ring.Signer("")
	must(t, err)
	id, err := ring.AddSigningKey()
	must(t, err)
	must(t, ring.Retire(first.Key.ID(), Retirement{"keygrove", 5, id}))
	must(t, ring.CopyTo(backup))
	if kind, err := backup.Kind(); kind != Encrypted {
		t.Errorf("the copy is %s, %v", kind, err)
	}

	path := filepath.Join(t.TempDir(), "coordinator.pub")
	must(t, h.open(t, backup).WriteTrustFile(path))
	keys, err := trust.LoadSet(path)
	must(t, err)
	next := keys.Entries()[1].Key
	if next.ID() != id || !slices.Equal(keys.Entries(), []trust.Entry{{Key: first.Key, LastCommit: 5}, {Key: next}}) {
		t.Errorf("the trust file is\n%s", keys.PEM())
	}
}

func TestADamagedSigningKeyOrRetirementIsNamed(t *testing.T) {
	for name, damage := range map[string]func(k Keyring, id trust.ID) string{
		"another key's name": func(k Keyring, id trust.ID) string {
			must(t, os.Rename(k.SigningKeyFile(id), k.SigningKeyFile("0123456789abcdef")))
			return k.SigningKeyFile("0123456789abcdef")
		},
		"a cut retirement": func(k Keyring, id trust.ID) string {
			must(t, k.Retire(id, Retirement{Namespace: "keygrove"}))
			must(t, os.Truncate(k.retirementFile(id), 50))
			return k.retirementFile(id)
		},
	} {
		ring := In(t.TempDir())
		must(t, ring.Create())
		id, err := ring.AddSigningKey()
		must(t, err)
		path := damage(ring, id)
		if _, err := ring.SigningKeys(""); err == nil || !strings.Contains(err.Error(), path+" is damaged") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
