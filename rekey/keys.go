// Package rekey is Keygrove's key schedule and the formats that carry keys, for both
// the coordinator ([Sender]) and its members ([Path]). docs/protocol.md specifies
// all of it. The package does no I/O and reads no clock. Messages here are bodies:
// the caller signs them, and checks the signature before it parses one.
package rekey

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
)

// A Secret belongs to a leaf, an inner node or an epoch. It prints as "[secret]".
type Secret [32]byte

// A Master is the secret that leaf secrets come from. It prints as "[secret]".
type Master [32]byte

// Masked is a Secret XORed with a mask that is used once. It is safe to publish.
type Masked [32]byte

// A Hash is a SHA-256 hash, such as the running hash of the membership log.
type Hash [sha256.Size]byte

// A Context is a hash of everything that led to an epoch. Two parties with the same
// Context share the group's whole history.
type Context [sha256.Size]byte

// A Tag lets a member confirm that it derived the right epoch secret.
type Tag [16]byte

// A MasterID is the public name of a Master.
type MasterID [8]byte

// Masters are the available master secrets, by id.
type Masters map[MasterID]Master

// A Position names one epoch of a group. The zero Position is before the first.
type Position struct {
	Epoch   uint64
	Context Context
}

// A MissingMasterError reports a secret that cannot be derived without a master.
type MissingMasterError struct{ ID MasterID }

func (e *MissingMasterError) Error() string {
	return "master " + e.ID.String() + " is not in the keyring"
}

const redacted = "[secret]"

// Format keeps the secret out of anything printed.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText keeps the secret out of JSON and structured logs.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format keeps the secret out of anything printed.
func (Master) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText keeps the secret out of JSON and structured logs.
func (Master) MarshalText() ([]byte, error) { return []byte(redacted), nil }

func (h Hash) String() string      { return hex.EncodeToString(h[:]) }
func (c Context) String() string   { return hex.EncodeToString(c[:]) }
func (id MasterID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText writes the id in hexadecimal.
func (id MasterID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads 16 hexadecimal digits.
func (id *MasterID) UnmarshalText(text []byte) error {
	decoded, err := hex.DecodeString(string(text))
	if err != nil || len(decoded) != len(id) {
		return fmt.Errorf("a master id is %d hexadecimal digits", 2*len(id))
	}
	*id = MasterID(decoded)
	return nil
}
