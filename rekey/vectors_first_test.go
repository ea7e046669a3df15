package rekey_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
)

// firstVectors are those of the first release. Later ones only ever follow them in each list.
func firstVectors(t *testing.T) vectors.File {
	h := historyUnder(t, 1)
	h.commit(join("alice"), join("bob"))
	h.commit(join("carol"))
	key := h.epochs[1].key
	head := rekey.Head{Group: group, Position: key.Position, Through: h.epochs[1].seq, Time: h.log.Now}
	v := vectors.File{
		Namespace: events.DefaultNamespace.String(), CoordinatorKey: vectors.Hex(h.log.Signer.Key[:]), Deployment: vectors.Hex(h.log.Signer.Deployment[:]),
		Group: group, Histories: makeHistories(t), Heads: makeHeads(h, head), Sealed: makeSealed(key, h.epochs[0].key),
	}
	var ids []*rekey.Identity
	for _, suite := range []rekey.Suite{rekey.X25519, rekey.MLKEM768X25519} {
		seed := sha256.Sum256([]byte{byte(suite)})
		id, err := rekey.NewIdentity(suite, seed)
		must(t, err)
		file, err := id.PEM()
		must(t, err)
		ids = append(ids, id)
		v.Identities = append(v.Identities, vectors.Identity{
			Suite: uint16(suite), PrivateKey: vectors.Hex(seed[:]), PublicKey: vectors.Hex(id.PublicKey().Bytes), KeyID: id.KeyID().String(), File: string(file),
		})
	}
	v.Answers = makeAnswers(h, head, ids)
	v.Exports = []vectors.Export{export(t, key, "", 1), export(t, key, "srtp", 32), export(t, key, "srtp", 33), export(t, key, "clé", 300)}
	return v
}

func historyUnder(t testing.TB, rules uint64) *history {
	h := newHistory(t, 1)
	h.log.Rules = rules
	return h
}

func export(t testing.TB, key rekey.EpochKey, label string, length int) vectors.Export {
	secret, err := key.Export(label, length)
	must(t, err)
	return vectors.Export{Key: keyVectorOf(key), Label: label, Length: length, Secret: vectors.Hex(secret)}
}

func vector(comment string, message vectors.Hex, want vectors.Outcome) vectors.Message {
	return vectors.Message{Comment: comment, Bytes: message, Outcome: want}
}

func bad(comment string, r vectors.Result, message vectors.Hex) vectors.Message {
	return vector(comment, message, vectors.Outcome{Result: r})
}

func flipped(message []byte, at int) vectors.Hex {
	message = slices.Clone(message)
	message[at] ^= 1
	return vectors.Hex(message)
}

// forgeries are the ways in which any signed message can be bad.
func forgeries(h *history, kind signed.Kind, request, body []byte) []vectors.Message {
	s := h.log.Signer
	genuine, relabelled := s.Sign(kind, request, body), s.Sign(signed.Commit, request, body)
	relabelled[1] = byte(kind)

	later := slices.Concat([]byte{signed.Version + 1, byte(kind)}, body)
	requestHash, laterHash := sha256.Sum256(request), sha256.Sum256(later)
	statement := slices.Concat([]byte("kg1 sign "+kind.String()+"\x00"), s.Deployment[:], requestHash[:], laterHash[:])

	return []vectors.Message{
		bad("nothing", vectors.Invalid, ""),
		bad("cut short", vectors.Invalid, vectors.Hex(genuine[:len(genuine)-1])),
		bad("a changed body", vectors.Invalid, flipped(genuine, 10)),
		bad("a changed signature", vectors.Invalid, flipped(genuine, len(genuine)-64)),
		bad("signed with another key", vectors.Invalid, vectors.Hex(newHistory(h.t, 2).log.Signer.Sign(kind, request, body))),
		bad("signed for another namespace", vectors.Invalid, vectors.Hex(signed.NewSigner(h.log.SigningKey, "other").Sign(kind, request, body))),
		bad("signed for another request", vectors.Invalid, vectors.Hex(s.Sign(kind, []byte("other"), body))),
		bad("signed as another kind", vectors.Invalid, vectors.Hex(relabelled)),
		bad("signed, but of version 2", vectors.Invalid, vectors.Hex(append(later, ed25519.Sign(h.log.SigningKey, statement)...))),
		bad("signed, but a byte short", vectors.Invalid, vectors.Hex(s.Sign(kind, request, body[:len(body)-1]))),
		bad("signed, but a byte long", vectors.Invalid, vectors.Hex(s.Sign(kind, request, append(slices.Clone(body), 0)))),
	}
}

func makeHeads(h *history, head rekey.Head) []vectors.Message {
	sign := func(head rekey.Head) vectors.Hex {
		return vectors.Hex(h.log.Signer.Sign(signed.Head, nil, head.Encode()))
	}
	other := head
	other.Group = "dev"
	return append([]vectors.Message{
		vector("a head", sign(head), vectors.Outcome{Result: vectors.OK, Head: headVectorOf(head)}),
		bad("another group", vectors.Invalid, sign(other)),
	}, forgeries(h, signed.Head, nil, head.Encode())...)
}

func makeAnswers(h *history, head rekey.Head, ids []*rekey.Identity) (answers []vectors.Answer) {
	var q *rekey.Request
	var asked vectors.Request
	ask := func(identity int, known rekey.Position, wanted uint64) {
		q = request(ids[identity])
		q.Nonce[1], q.Known, q.Epoch = byte(len(answers)), known, wanted
		asked = requestVectorOf(identity, q)
	}
	add := func(messages ...vectors.Message) {
		for _, m := range messages {
			answers = append(answers, vectors.Answer{Request: asked, Message: m})
		}
	}
	seal := func(w *rekey.Welcome, q *rekey.Request) []byte {
		body, err := w.Seal(q)
		must(h.t, err)
		return body
	}
	sign := func(kind signed.Kind, body []byte) vectors.Hex {
		return vectors.Hex(h.log.Signer.Sign(kind, q.Encode(), body))
	}
	current := &rekey.Welcome{Head: head, Since: 1, Key: h.epochs[1].key, Path: h.epochs[1].paths[h.roster["alice"]]}
	past := &rekey.Welcome{Head: head, Since: 1, Key: h.epochs[0].key}

	ask(1, rekey.Position{}, 0)
	add(vector("a first welcome, in the hybrid suite", sign(signed.Welcome, seal(current, q)), outcomeOf(current)))

	ask(0, head.Position, 1)
	add(vector("a past epoch", sign(signed.Welcome, seal(past, q)), outcomeOf(past)),
		bad("not the epoch asked for", vectors.Invalid, sign(signed.Welcome, seal(&rekey.Welcome{Head: head, Key: current.Key}, q))))
	earlier := q

	ask(0, past.Key.Position, 0)
	add(vector("a welcome after a gap", sign(signed.Welcome, seal(current, q)), outcomeOf(current)),
		bad("sealed for another request", vectors.Invalid, sign(signed.Welcome, seal(current, earlier))),
		bad("no path", vectors.Invalid, sign(signed.Welcome, seal(&rekey.Welcome{Head: head, Key: current.Key}, q))),
		bad("a key that is not the head's", vectors.Invalid, sign(signed.Welcome, seal(&rekey.Welcome{Head: head, Key: past.Key, Path: current.Path}, q))))
	add(forgeries(h, signed.Welcome, q.Encode(), seal(current, q))...)

	refusal := rekey.Refusal{Head: head, Reason: rekey.NotMember}
	add(vector("not a member", sign(signed.Refusal, refusal.Encode()), vectors.Outcome{Result: vectors.Refused, Head: headVectorOf(head), Reason: uint64(refusal.Reason)}),
		bad("a refusal of another request", vectors.Invalid, vectors.Hex(h.log.Signer.Sign(signed.Refusal, earlier.Encode(), refusal.Encode()))),
		bad("an unknown reason", vectors.Invalid, sign(signed.Refusal, rekey.Refusal{Head: head, Reason: 6}.Encode())))
	return answers
}

var salt = rekey.Salt([]byte("twenty-four random bytes"))

func sealed(comment string, key rekey.EpochKey, plaintext, associated string) vectors.Sealed {
	return vectors.Sealed{
		Comment: comment, Key: keyVectorOf(key), Associated: vectors.Hex(associated), Result: vectors.OK, Salt: vectors.Hex(salt[:]),
		Message: vectors.Hex(key.Seal(salt, []byte(plaintext), []byte(associated))), Plaintext: vectors.Hex(plaintext),
	}
}

func makeSealed(key, other rekey.EpochKey) []vectors.Sealed {
	const plaintext, associated = "hello", "chat"
	k := keyVectorOf(key)
	data := key.Seal(salt, []byte(plaintext), []byte(associated))
	unopened := func(comment string, message vectors.Hex) vectors.Sealed {
		return vectors.Sealed{Comment: comment, Key: k, Associated: associated, Message: message, Result: vectors.Invalid}
	}
	return []vectors.Sealed{
		sealed("a message", key, plaintext, associated),
		sealed("an empty message", key, "", ""),
		{Comment: "other associated data", Key: k, Message: vectors.Hex(data), Result: vectors.Invalid},
		unopened("another epoch", vectors.Hex(other.Seal(salt, []byte(plaintext), []byte(associated)))),
		unopened("a changed version", flipped(data, 0)),
		unopened("a changed context hint", flipped(data, 3)),
		unopened("a changed salt", flipped(data, 11)),
		unopened("a changed ciphertext", flipped(data, 35)),
		unopened("cut short", vectors.Hex(data[:len(data)-1])),
		unopened("only a header", vectors.Hex(data[:35])),
	}
}
