// Package signed puts the coordinator's signature on messages, and checks it.
//
// A signature covers the kind of message, the deployment, and the request that the
// message answers, if any. So nothing can be passed off as another kind, in another
// namespace, or as the answer to another question.
package signed

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/trust"
)

// Version is the first byte of every binary message.
const Version = 1

// Overhead is how many bytes Sign adds to a body.
const Overhead = 2 + ed25519.SignatureSize

// A Kind is the second byte of a binary message.
type Kind byte

// The kinds of signed message. Receipts, Receipt and Status are JSON.
const (
	Rekey Kind = 1 + iota
	Head
	Welcome
	Refusal
	Commit
	Master
	Snapshot
	Receipts
	Receipt
	Status
	SigningKey
)

var labels = map[Kind]string{
	Rekey: "rekey", Head: "head", Welcome: "welcome", Refusal: "refusal", Commit: "commit",
	Master: "master", Snapshot: "snapshot", Receipts: "receipts", Receipt: "receipt", Status: "status",
	SigningKey: "signing key",
}

func (k Kind) String() string { return labels[k] }

// KindOf returns the kind that a binary message claims to be.
func KindOf(message []byte) Kind {
	if len(message) < Overhead {
		return 0
	}
	return Kind(message[1])
}

// Body returns a binary message's body without checking the signature. It is for
// messages that a verified commit already vouches for.
func Body(message []byte) []byte {
	if len(message) < Overhead {
		return nil
	}
	return message[2 : len(message)-ed25519.SignatureSize]
}

// Errors of a [Verifier].
var (
	ErrSignature = errors.New("not signed by the trusted coordinator")
	ErrVersion   = errors.New("written by a later release of Keygrove")
)

// A Verifier checks the messages of one deployment.
type Verifier struct {
	// Key is the deployment's first key, whichever ones are trusted.
	Key       trust.Key
	Namespace events.Namespace
	// Deployment is a hash of the two. Contexts and the log's hash start from it.
	Deployment [sha256.Size]byte

	trusted trust.Set
}

// Keys are a deployment's signing keys. One Key will do until another is installed.
type Keys interface{ trust.Key | trust.Set }

// SetOf returns keys as a set.
func SetOf[K Keys](keys K) trust.Set {
	if key, ok := any(keys).(trust.Key); ok {
		return key.Set()
	}
	return any(keys).(trust.Set)
}

// NewVerifier returns the Verifier for a coordinator's keys in a namespace.
func NewVerifier[K Keys](keys K, ns events.Namespace) Verifier {
	v := Verifier{Namespace: ns, trusted: SetOf(keys)}
	v.Key = v.trusted.First()
	v.Deployment = sha256.Sum256(slices.Concat([]byte("kg1 deployment\x00"), v.Key[:], []byte(ns.String())))
	return v
}

// Only returns the Verifier of the same deployment that trusts just one key.
func (v Verifier) Only(key trust.Key) Verifier {
	v.trusted = key.Set()
	return v
}

func (v Verifier) verify(kind Kind, request, message, signature []byte) error {
	if err := v.trusted.Verify(v.statement(kind, request, message), signature); err != nil {
		return fmt.Errorf("%s %w: %w", kind, ErrSignature, err)
	}
	return nil
}

func (v Verifier) statement(kind Kind, request, message []byte) []byte {
	requestHash, messageHash := sha256.Sum256(request), sha256.Sum256(message)
	return slices.Concat([]byte("kg1 sign "+kind.String()+"\x00"), v.Deployment[:], requestHash[:], messageHash[:])
}

// Open checks a binary message and returns its body. The request is nil for a
// message that answers none.
func (v Verifier) Open(kind Kind, request, message []byte) ([]byte, error) {
	if KindOf(message) != kind {
		return nil, fmt.Errorf("%s %w", kind, ErrSignature)
	}
	end := len(message) - ed25519.SignatureSize
	if err := v.verify(kind, request, message[:end], message[end:]); err != nil {
		return nil, err
	}
	if message[0] != Version {
		return nil, fmt.Errorf("%s of version %d: %w", kind, message[0], ErrVersion)
	}
	return Body(message), nil
}

// A JSON message is an object with one more field at its end. The signature covers
// the object without that field.
const (
	signatureStart = `,"signature":"`
	signatureEnd   = `"}`
)

var signatureEncoding = base64.StdEncoding.Strict()

// SplitJSON parts a JSON message from its signature without checking it.
func SplitJSON(message []byte) (object, signature []byte) {
	start := bytes.LastIndex(message, []byte(signatureStart))
	if start < 0 {
		return nil, nil
	}
	encoded, ok := bytes.CutSuffix(message[start+len(signatureStart):], []byte(signatureEnd))
	signature, err := signatureEncoding.AppendDecode(nil, encoded)
	if !ok || err != nil || len(encoded) != signatureEncoding.EncodedLen(ed25519.SignatureSize) {
		return nil, nil
	}
	return append(message[:start:start], '}'), signature
}

// OpenJSON checks a JSON message and returns the object that was signed.
func (v Verifier) OpenJSON(kind Kind, request, message []byte) ([]byte, error) {
	object, signature := SplitJSON(message)
	if err := v.verify(kind, request, object, signature); err != nil {
		return nil, err
	}
	return object, nil
}

// A Signer signs the messages of one deployment with one key, and trusts that key alone.
type Signer struct {
	Verifier
	Public trust.Key
	sign   func(statement []byte) []byte // a closure, so that printing a Signer shows no key
}

// NewSigner returns the Signer for a deployment's first key in a namespace.
func NewSigner(key ed25519.PrivateKey, ns events.Namespace) *Signer {
	return NewVerifier(trust.Key(key.Public().(ed25519.PublicKey)), ns).Signer(key)
}

// Signer returns the Signer for any key of the same deployment.
func (v Verifier) Signer(key ed25519.PrivateKey) *Signer {
	public := trust.Key(key.Public().(ed25519.PublicKey))
	return &Signer{v.Only(public), public, func(statement []byte) []byte { return ed25519.Sign(key, statement) }}
}

// Sign returns body as a binary message.
func (s *Signer) Sign(kind Kind, request, body []byte) []byte {
	message := append(append(make([]byte, 0, len(body)+Overhead), Version, byte(kind)), body...)
	return append(message, s.sign(s.statement(kind, request, message))...)
}

// SignJSON returns object, which has at least one field, as a JSON message.
func (s *Signer) SignJSON(kind Kind, request, object []byte) []byte {
	signature := signatureEncoding.AppendEncode(nil, s.sign(s.statement(kind, request, object)))
	return slices.Concat(object[:len(object)-1], []byte(signatureStart), signature, []byte(signatureEnd))
}
