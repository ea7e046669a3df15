package rekey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/internal/base/wire"
)

// An EpochKey is the group key of one epoch.
type EpochKey struct {
	Position
	Secret Secret
}

// A Salt must be fresh random bytes for each message. It gives the message a key of
// its own, so any number of senders can share an EpochKey without agreeing on nonces.
type Salt [24]byte

// MaxExportLen is the most bytes that [EpochKey.Export] gives.
const MaxExportLen = 255 * sha256.Size

const (
	sealedPrefix   = "\x01\x81" // version and kind
	contextHintLen = 8
	sealedTagLen   = 16
)

// Each key seals one message, so the nonce can be fixed.
var zeroNonce [12]byte

// Seal encrypts plaintext, and binds it to the associated data and the context.
func (k EpochKey) Seal(salt Salt, plaintext, associated []byte) []byte {
	const maxHeaderLen = len(sealedPrefix) + 10 + contextHintLen + len(salt)
	header := append(make([]byte, 0, maxHeaderLen+len(plaintext)+sealedTagLen), sealedPrefix...)
	header = append(wire.AppendUint(header, k.Epoch), k.Context[:contextHintLen]...)
	header = append(header, salt[:]...)
	return k.cipher(salt).Seal(header, zeroNonce[:], plaintext, slices.Concat(header, associated)) //nolint:gosec // Each key seals one message.
}

// Sealed is data that Seal made, parsed but not yet authenticated.
type Sealed struct {
	// Epoch is the epoch that the data claims to be from.
	Epoch uint64

	contextHint        [contextHintLen]byte
	salt               Salt
	header, ciphertext []byte
}

// ParseSealed reads the header of sealed data.
func ParseSealed(data []byte) (Sealed, error) {
	var s Sealed
	var prefix [len(sealedPrefix)]byte
	r := wire.NewReader(data)
	r.Fill(prefix[:])
	r.Require(string(prefix[:]) == sealedPrefix, "unknown format")
	s.Epoch = r.Uint()
	r.Require(s.Epoch > 0, "epoch 0")
	r.Fill(s.contextHint[:])
	r.Fill(s.salt[:])
	s.ciphertext = r.Rest()
	r.Require(len(s.ciphertext) >= sealedTagLen, "cut short")
	if err := r.End(); err != nil {
		return Sealed{}, fmt.Errorf("not Keygrove sealed data: %w", err)
	}
	s.header = data[:len(data)-len(s.ciphertext)]
	return s, nil
}

// Names reports whether the data claims to be from this epoch of this history.
func (s Sealed) Names(p Position) bool {
	return s.Epoch == p.Epoch && s.contextHint == [contextHintLen]byte(p.Context[:])
}

// Open returns the plaintext of data that was sealed with this key and associated data.
func (k EpochKey) Open(s Sealed, associated []byte) ([]byte, error) {
	if !s.Names(k.Position) {
		return nil, errors.New("the data was sealed in another group, or in another history of this one")
	}
	plaintext, err := k.cipher(s.salt).Open(nil, zeroNonce[:], s.ciphertext, slices.Concat(s.header, associated))
	if err != nil {
		return nil, errors.New("the data was changed, or its associated data differs")
	}
	return plaintext, nil
}

func (k EpochKey) cipher(salt Salt) cipher.AEAD {
	key := derive(k.Secret, labelSeal, k.Context[:], salt[:])
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // only a wrong key size fails
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // only GODEBUG=fips140=only forbids it, which package member checks first
	}
	return aead
}

// Export derives length bytes for another protocol's use. Different labels and
// lengths give unrelated secrets.
func (k EpochKey) Export(label string, length int) ([]byte, error) {
	if length < 1 || length > MaxExportLen {
		return nil, fmt.Errorf("an exported secret has 1 to %d bytes, not %d", MaxExportLen, length)
	}
	return expand(k.Secret, length, labelExport, []byte{byte(length >> 8), byte(length)}, []byte(label))
}
