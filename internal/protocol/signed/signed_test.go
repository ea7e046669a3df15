package signed

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
)

func signer(seed byte, ns events.Namespace) *Signer {
	return NewSigner(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize)), ns)
}

type form struct {
	sign func(*Signer, Kind, []byte, []byte) []byte
	open func(Verifier, Kind, []byte, []byte) ([]byte, error)
}

var forms = map[string]form{"binary": {(*Signer).Sign, Verifier.Open}, "JSON": {(*Signer).SignJSON, Verifier.OpenJSON}}

func TestAMessageOpensOnlyAsWhatItWasSignedFor(t *testing.T) {
	s, request, body := signer(1, ""), []byte("question"), []byte(`{"a":"b"}`)
	for name, f := range forms {
		message := f.sign(s, Welcome, request, body)
		if got, err := f.open(signer(1, "keygrove").Verifier, Welcome, request, message); err != nil || !bytes.Equal(got, body) {
			t.Fatalf("%s: %q, %v", name, got, err)
		}
		refuse := func(what string, v Verifier, kind Kind, request, message []byte) {
			if _, err := f.open(v, kind, request, message); !errors.Is(err, ErrSignature) {
				t.Errorf("%s, %s: %v", name, what, err)
			}
		}
		refuse("another key", signer(2, "").Verifier, Welcome, request, message)
		refuse("another namespace", signer(1, "other").Verifier, Welcome, request, message)
		refuse("another kind", s.Verifier, Refusal, request, message)
		refuse("another request", s.Verifier, Welcome, nil, message)
		refuse("lengthened", s.Verifier, Welcome, request, append(slices.Clone(message), ' '))
		for i := range message {
			changed := slices.Clone(message)
			changed[i] ^= 1
			refuse(fmt.Sprint("changed at ", i), s.Verifier, Welcome, request, changed)
			refuse(fmt.Sprint("cut at ", i), s.Verifier, Welcome, request, message[:i])
		}
	}
}

func TestEveryKindHasItsOwnLabel(t *testing.T) {
	seen := map[string]bool{"": true}
	for kind := Rekey; kind <= SigningKey; kind++ {
		if seen[kind.String()] {
			t.Errorf("kind %d has the label %q", kind, kind)
		}
		seen[kind.String()] = true
	}
}

func TestOnlyAGenuineMessageCanClaimALaterVersion(t *testing.T) {
	s, message := signer(1, ""), []byte{Version + 1, byte(Head)}
	if _, err := s.Open(Head, nil, append(message, s.sign(s.statement(Head, nil, message))...)); !errors.Is(err, ErrVersion) {
		t.Errorf("genuine: %v", err)
	}
	if _, err := s.Open(Head, nil, append(message, make([]byte, ed25519.SignatureSize)...)); !errors.Is(err, ErrSignature) {
		t.Errorf("forged: %v", err)
	}
}

func TestASignedObjectIsJSONEvenWithASignatureOfItsOwn(t *testing.T) {
	s, object := signer(1, ""), []byte(`{"a":{"b":1,"signature":"inner"}}`)
	message := s.SignJSON(Status, nil, object)
	if got, err := s.OpenJSON(Status, nil, message); err != nil || !bytes.Equal(got, object) || !json.Valid(message) {
		t.Errorf("%s: %v", message, err)
	}
}

func TestASignerPrintsNoKey(t *testing.T) {
	s := signer(0x77, "")
	if text := fmt.Sprintf("%v %+v %#v", s, *s, s); strings.Contains(text, "119 119") || strings.Contains(text, "0x77, 0x77") {
		t.Error("the seed is printed")
	}
}

// Ed25519 is deterministic, so whatever opens must be what Sign gives for its body.
func FuzzOpen(f *testing.F) {
	s := signer(1, "")
	for _, form := range forms {
		f.Add(form.sign(s, Head, nil, []byte(`{"a":1}`)))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		for name, form := range forms {
			if body, err := form.open(s.Verifier, Head, nil, message); err == nil && !bytes.Equal(form.sign(s, Head, nil, body), message) {
				t.Errorf("a second %s encoding", name)
			}
		}
	})
}
