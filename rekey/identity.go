package rekey

import (
	"bytes"
	"crypto/ecdh"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
)

// A Suite is the HPKE key encapsulation that welcomes are sealed with, by its
// registered number. Both suites use HKDF-SHA256 and AES-256-GCM.
type Suite uint16

// The suites.
const (
	MLKEM768X25519 Suite = 0x647a // secure while either ML-KEM-768 or X25519 is
	X25519         Suite = 0x0020
)

func (s Suite) kem() (hpke.KEM, error) {
	switch s {
	case MLKEM768X25519:
		return hpke.MLKEM768X25519(), nil
	case X25519:
		return hpke.DHKEM(ecdh.X25519()), nil
	}
	return nil, fmt.Errorf("unknown suite %#04x", uint16(s))
}

func (s Suite) bytes() []byte { return binary.BigEndian.AppendUint16(nil, uint16(s)) }

// A PublicKey is the public half of an Identity.
type PublicKey struct {
	Suite Suite
	Bytes []byte
}

// KeyID returns the name under which the key is registered in a group.
func (k PublicKey) KeyID() events.KeyID {
	sum := sha256.Sum256(labelKeyID.with(nil, k.Suite.bytes(), k.Bytes))
	return events.KeyID(sum[:])
}

// An Identity is the key pair that a member's welcomes are sealed to. It prints as
// its key id.
type Identity struct {
	public  PublicKey
	private hpke.PrivateKey
}

// NewIdentity returns the identity with the given seed, which must be random.
func NewIdentity(suite Suite, seed Secret) (*Identity, error) {
	kem, err := suite.kem()
	if err != nil {
		return nil, err
	}
	private, err := kem.NewPrivateKey(seed[:])
	if err != nil {
		return nil, err
	}
	return &Identity{PublicKey{suite, private.PublicKey().Bytes()}, private}, nil
}

// PublicKey returns the public half.
func (id *Identity) PublicKey() PublicKey { return id.public }

// KeyID returns the value to give as key_id in a join or refresh.
func (id *Identity) KeyID() events.KeyID { return id.public.KeyID() }

// Format keeps the private key out of anything printed.
func (id Identity) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, id.KeyID().String()) }

const (
	identityType   = "KEYGROVE IDENTITY V1"
	identityHeader = "Key-Id"
)

// PEM returns the identity as it is stored. The result is secret.
func (id *Identity) PEM() ([]byte, error) {
	seed, err := id.private.Bytes()
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{
		Type:    identityType,
		Headers: map[string]string{identityHeader: id.KeyID().String()},
		Bytes:   append(id.public.Suite.bytes(), seed...),
	}), nil
}

// ParseIdentity reads what PEM wrote.
func ParseIdentity(text []byte) (*Identity, error) {
	block, _ := pem.Decode(bytes.TrimPrefix(text, []byte("\ufeff")))
	if block == nil || block.Type != identityType || len(block.Bytes) != 2+len(Secret{}) {
		return nil, errors.New("not a Keygrove identity, as keygrove keygen writes it")
	}
	id, err := NewIdentity(Suite(binary.BigEndian.Uint16(block.Bytes)), Secret(block.Bytes[2:]))
	if err != nil {
		return nil, fmt.Errorf("identity: %w", err)
	}
	if block.Headers[identityHeader] != id.KeyID().String() {
		return nil, errors.New("the identity is damaged: its key does not match its Key-Id")
	}
	return id, nil
}
