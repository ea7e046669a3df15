// Package trust holds the one thing that every client must get by a safe route:
// the coordinator's public keys, which `coordinator serve` writes to coordinator.pub.
//
// Use [LoadSet]. A client that has only a [Key] stops working when the signing key is replaced.
package trust

import (
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A Key is a coordinator's Ed25519 public key.
type Key [ed25519.PublicKeySize]byte

const pemType = "PUBLIC KEY"

var errNoKey = errors.New("not a coordinator's public key: want an Ed25519 PUBLIC KEY in PEM, as in coordinator.pub")

// Load reads the first Key of a file. [LoadSet] reads them all.
func Load(path string) (Key, error) { return load(path, Parse) }

// Parse reads a Key in the form that [Key.PEM] writes, and ignores any that follow.
func Parse(text []byte) (Key, error) {
	block, _ := pem.Decode(secretfile.Normalize(text))
	switch entry, ok := parseEntry(block); {
	case !ok:
		return Key{}, errNoKey
	case entry.Retired():
		return Key{}, errors.New("the deployment's first signing key is retired: read all its keys, with trust.LoadSet or trust.ParseSet")
	default:
		return entry.Key, nil
	}
}

func parseDER(der []byte) (Key, bool) {
	parsed, _ := x509.ParsePKIXPublicKey(der)
	if key, ok := parsed.(ed25519.PublicKey); ok {
		return Key(key), true
	}
	return Key{}, false
}

// PEM returns the key as a standard PEM SubjectPublicKeyInfo.
func (k Key) PEM() []byte { return pem.EncodeToMemory(&pem.Block{Type: pemType, Bytes: k.der()}) }

func (k Key) der() []byte {
	der, err := x509.MarshalPKIXPublicKey(ed25519.PublicKey(k[:]))
	if err != nil {
		panic(err) // only an unknown key type fails
	}
	return der
}

// An ID is the name of a Key in commands and messages: 16 hexadecimal digits.
type ID string

// ID returns the key's name.
func (k Key) ID() ID {
	hash := sha256.Sum256(append([]byte("kg1 signing key id\x00"), k[:]...))
	return ID(hex.EncodeToString(hash[:8]))
}
