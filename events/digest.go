package events

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// A Digest is the first 16 bytes of a SHA-256 hash. Its text is hexadecimal.
type Digest [16]byte

// Digest identifies an event by the subject that its publisher sent it on, and its
// bytes. A receipt is an event's own only if it has this digest.
func (n Namespace) Digest(subject string, data []byte) Digest {
	if _, via, name := n.splitSubject(subject); via == viaPublisher {
		subject = subject[:len(subject)-len(viaPublisher)-len(name)] // the server added that
	}
	var scratch [192]byte
	hash := sha256.New()
	hash.Write(append(append(scratch[:0], subject...), '\n'))
	hash.Write(data)
	return Digest(hash.Sum(scratch[:0]))
}

func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// MarshalText writes the digest in hexadecimal.
func (d Digest) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

// UnmarshalText reads 32 hexadecimal digits.
func (d *Digest) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(d)) {
		return fmt.Errorf("a digest is %d hexadecimal digits", hex.EncodedLen(len(d)))
	}
	_, err := hex.Decode(d[:], text)
	return err
}
