package member

import (
	"crypto/rand"
	"fmt"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/rekey"
)

// An Identity is a member's key pair. Whoever adds the member needs only its KeyID.
type Identity = rekey.Identity

// A Suite is the kind of key pair.
type Suite = rekey.Suite

// The suites. Prefer the first, which also stands up to a quantum computer.
const (
	MLKEM768X25519 = rekey.MLKEM768X25519
	X25519         = rekey.X25519
)

// GenerateIdentity returns a new identity.
func GenerateIdentity(suite Suite) (*Identity, error) {
	var seed rekey.Secret
	defer clear(seed[:])
	_, _ = rand.Read(seed[:]) // never fails
	return rekey.NewIdentity(suite, seed)
}

// SaveIdentity writes a file that only its owner can read. It never overwrites one.
func SaveIdentity(path string, id *Identity) error {
	text, err := id.PEM()
	if err != nil {
		return err
	}
	defer clear(text)
	return secretfile.Create(path, text)
}

// LoadIdentity reads what SaveIdentity or `keygrove keygen` wrote. It does not check
// the file's permissions, since mounted secrets are often readable by a group.
func LoadIdentity(path string) (*Identity, error) {
	text, err := secretfile.ReadText(path)
	defer clear(text)
	if err != nil {
		return nil, fmt.Errorf("read the identity: %w", err)
	}
	id, err := rekey.ParseIdentity(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return id, nil
}
