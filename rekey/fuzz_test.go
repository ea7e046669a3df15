package rekey_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/rekey"
)

func FuzzParseEvent(f *testing.F) {
	h := newHistory(f, 1)
	h.commit(configure(events.Balanced, false), join("a"), join("b"), join("c"))
	h.commit(join("d"))
	h.commit(leave("b"))
	h.commit(leave("a"), leave("c"), leave("d"))
	for _, e := range h.epochs {
		f.Add(e.event.Encode())
	}
	path := h.epochs[0].paths[tenure{name: "a", began: 2, grafted: 1}]
	f.Fuzz(func(t *testing.T, body []byte) {
		e, err := rekey.ParseEvent(body)
		if err != nil {
			return
		}
		if !bytes.Equal(e.Encode(), body) {
			t.Error("a second encoding")
		}
		before := slices.Clone(path)
		_, secret, err := path.Climb(e, h.epochs[1].key.Context)
		if !slices.Equal(path, before) || err == nil && secret != h.epochs[1].key.Secret {
			t.Error("climbing changed the path, or gave a false key")
		}
	})
}

// fuzzCodec checks that whatever parses has no other encoding.
func fuzzCodec[T interface{ Encode() []byte }](f *testing.F, seed T, parse func([]byte) (T, error)) {
	f.Add(seed.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if value, err := parse(data); err == nil && !bytes.Equal(value.Encode(), data) {
			t.Error("a second encoding")
		}
	})
}

func FuzzParseHead(f *testing.F) { fuzzCodec(f, someHead, rekey.ParseHead) }

func FuzzParseRefusal(f *testing.F) {
	fuzzCodec(f, rekey.Refusal{Head: someHead, Reason: rekey.NotMember}, rekey.ParseRefusal)
}

func FuzzParseRequest(f *testing.F) {
	fuzzCodec(f, request(identity(f, rekey.X25519, 1)), rekey.ParseRequest)
}

// The bytes are tried both as a whole welcome and as what is sealed inside one.
func FuzzOpenWelcome(f *testing.F) {
	id := identity(f, rekey.X25519, 1)
	w := &rekey.Welcome{Head: someHead, Key: someKey, Path: rekey.Path{{ID: 1}}}
	body, err := w.Seal(request(id))
	must(f, err)
	f.Add(body, uint64(0), uint8(0))
	f.Add(rekey.EncodeSecrets(w, &rekey.Request{}), uint64(0), uint8(0))
	past := &rekey.Welcome{Key: someKey, Others: []rekey.EpochKey{{Position: rekey.Position{Epoch: someKey.Epoch ^ 1}}}}
	f.Add(rekey.EncodeSecrets(past, &rekey.Request{}), someKey.Epoch, uint8(0))
	f.Add(rekey.EncodeSecrets(past, &rekey.Request{Block: 2}), someKey.Epoch, uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, wanted uint64, block uint8) {
		if got, err := id.OpenWelcome(request(id), data); err == nil && got.Key != someKey {
			t.Error("a welcome with another key")
		}
		q := &rekey.Request{Epoch: wanted, Block: uint64(block)}
		if got, err := rekey.ParseSecrets(someHead, q, data); err == nil && !bytes.Equal(rekey.EncodeSecrets(got, q), data) {
			t.Error("a second encoding")
		}
	})
}

func FuzzParseSealed(f *testing.F) {
	genuine := someKey.Seal(rekey.Salt{}, []byte("hello"), nil)
	f.Add(genuine)
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := rekey.ParseSealed(data); err == nil {
			if _, err := someKey.Open(s, nil); (err == nil) != bytes.Equal(data, genuine) {
				t.Errorf("open: %v", err)
			}
		}
	})
}

func FuzzParseIdentity(f *testing.F) {
	for _, suite := range suites {
		text, err := identity(f, suite, 1).PEM()
		must(f, err)
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if id, err := rekey.ParseIdentity(text); err == nil && !bytes.Contains(text, []byte(id.KeyID().String())) {
			t.Error("an identity that is not the one named")
		}
	})
}

func FuzzMasterID(f *testing.F) {
	f.Add([]byte(rekey.MasterID{0xab}.String()))
	f.Fuzz(func(t *testing.T, text []byte) {
		var id rekey.MasterID
		if id.UnmarshalText(text) == nil && !bytes.EqualFold([]byte(id.String()), text) {
			t.Error("another id")
		}
	})
}
