// Package trust holds the one thing that every client must get by a safe route:
// the coordinator's public key, which `coordinator serve` writes to coordinator.pub.
package trust

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A Key is a coordinator's Ed25519 public key.
type Key [ed25519.PublicKeySize]byte

const pemType = "PUBLIC KEY"

// Load reads a Key from a file.
func Load(path string) (Key, error) {
	text, err := secretfile.ReadText(path)
	if err != nil {
		return Key{}, fmt.Errorf("read the coordinator's public key: %w", err)
	}
	key, err := Parse(text)
	if err != nil {
		return Key{}, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// Parse reads a Key in the form that [Key.PEM] writes.
func Parse(text []byte) (Key, error) {
	if block, _ := pem.Decode(secretfile.Normalize(text)); block != nil && block.Type == pemType {
		parsed, err := x509.ParsePKIXPublicKey(block.Bytes)
		if key, ok := parsed.(ed25519.PublicKey); err == nil && ok {
			return Key(key), nil
		}
	}
	return Key{}, errors.New("not a coordinator's public key: want an Ed25519 PUBLIC KEY in PEM, as in coordinator.pub")
}

// PEM returns the key as a standard PEM SubjectPublicKeyInfo.
func (k Key) PEM() []byte {
	der, err := x509.MarshalPKIXPublicKey(ed25519.PublicKey(k[:]))
	if err != nil {
		panic(err) // only an unknown key type fails
	}
	return pem.EncodeToMemory(&pem.Block{Type: pemType, Bytes: der})
}
