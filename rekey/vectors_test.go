package rekey_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"reflect"
	"slices"
	"testing"
	"testing/cryptotest"

	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
)

func TestACoordinatorStillWritesTheVectors(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	made := firstVectors(t)
	for i, kept := range vectors.Read(t).Answers[:len(made.Answers)] {
		made.Answers[i].Bytes = kept.Bytes
	}
	newCraft(t, &made).addAll()
	if *update {
		must(t, os.WriteFile(vectors.Path, encodeVectors(t, made), 0o644))
	}
	if !reflect.DeepEqual(withoutWelcomes(made), withoutWelcomes(vectors.Read(t))) {
		t.Error("the bytes differ from testdata/vectors.json, on which other implementations rely")
	}
}

// withoutWelcomes drops what depends on how HPKE uses its randomness, which may change with Go's version.
func withoutWelcomes(v vectors.File) vectors.File {
	for _, answers := range [][]vectors.Answer{v.Answers, v.BlockAnswers} {
		for i := range answers {
			answers[i].Bytes = ""
		}
	}
	for _, timeline := range v.Timelines {
		for i := range timeline.Steps {
			timeline.Steps[i].Answer = ""
		}
	}
	return v
}

func TestTheFirstReleasesVectorsAreUnchanged(t *testing.T) {
	v := vectors.Read(t)
	first := vectors.File{
		Namespace: v.Namespace, CoordinatorKey: v.CoordinatorKey, Deployment: v.Deployment, Group: v.Group,
		Identities: v.Identities[:2], Answers: v.Answers[:21], Histories: v.Histories[:6], Heads: v.Heads[:13],
		Sealed: v.Sealed[:10], Exports: v.Exports[:4],
	}
	const released = "3ed980beedf153f6c8d533e96970b5c090a8e41d69f6b42434afad0338a9cb7e"
	if got := fmt.Sprintf("%x", sha256.Sum256(encodeVectors(t, first))); got != released {
		t.Errorf("their SHA-256 is %s, and was %s", got, released)
	}
}

func encodeVectors(t *testing.T, v vectors.File) []byte {
	text, err := json.MarshalIndent(v, "", " ")
	must(t, err)
	return append(text, '\n')
}

// A craft adds the vectors that no ordinary log gives: rare values, and messages that are
// signed but break one rule each. Their expected results are written out, not computed.
type craft struct {
	*history
	file     *vectors.File
	identity *rekey.Identity // the file's first, whose messages are the shortest
	requests byte
}

func newCraft(t *testing.T, file *vectors.File) *craft {
	id, err := rekey.ParseIdentity([]byte(file.Identities[0].File))
	must(t, err)
	return &craft{history: newHistory(t, 1), file: file, identity: id}
}

func (c *craft) addAll() {
	c.addWelcomes()
	c.addRefusals()
	c.addHeads()
	c.addRekeys()
	c.addUpgrade()
	c.addSealed()
	c.addNames()
	c.addTimelines()
	c.addJSON()
	c.addBlocks()
	c.addReceipts()
	c.addTrustFiles()
}

func (c *craft) sign(kind signed.Kind, request, body []byte) vectors.Hex {
	return vectors.Hex(c.log.Signer.Sign(kind, request, body))
}

// badFrames are more ways in which any signed message can be bad, besides the forgeries.
func (c *craft) badFrames(kind signed.Kind, request, body []byte) []vectors.Message {
	framed := func(version byte, kindByte signed.Kind) vectors.Hex {
		message := slices.Concat([]byte{version, byte(kindByte)}, body)
		requestHash, messageHash := sha256.Sum256(request), sha256.Sum256(message)
		statement := slices.Concat([]byte("kg1 sign "+kind.String()+"\x00"), c.log.Signer.Deployment[:], requestHash[:], messageHash[:])
		return vectors.Hex(append(message, ed25519.Sign(c.log.SigningKey, statement)...))
	}
	return []vectors.Message{
		bad("signed, but of version 0", vectors.Invalid, framed(0, kind)),
		bad("signed under this kind's name, but with the number 5", vectors.Invalid, framed(signed.Version, signed.Commit)),
		bad("a genuine message of kind 5 with this body", vectors.Invalid, c.sign(signed.Commit, request, body)),
		bad("a byte after the signature", vectors.Invalid, c.sign(kind, request, body)+"\x00"),
		bad("a signature whose S is not reduced", vectors.Invalid, unreduced(c.sign(kind, request, body))),
	}
}

// unreduced adds the order of Ed25519's group to the signature's S, which RFC 8032 forbids.
func unreduced(message vectors.Hex) vectors.Hex {
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	changed := []byte(message)
	s := changed[len(changed)-32:]
	slices.Reverse(s)
	order.Add(order, new(big.Int).SetBytes(s)).FillBytes(s)
	slices.Reverse(s)
	return vectors.Hex(changed)
}

// fields are an encoding in parts, so that one part can be made wrong.
type fields []field

type field struct {
	name  string // of a uint; empty for other bytes
	bytes []byte
}

func number[N ~uint64 | ~int](name string, n N) field { return field{name, wire.AppendUint(nil, n)} }

func raw(parts ...[]byte) field { return field{bytes: slices.Concat(parts...)} }

func (fs fields) encode() (b []byte) {
	for _, f := range fs {
		b = append(b, f.bytes...)
	}
	return b
}

// with encodes the fields with other bytes for the first that has the name.
func (fs fields) with(name string, bytes ...byte) []byte {
	changed := slices.Clone(fs)
	changed[slices.IndexFunc(fs, func(f field) bool { return f.name == name })].bytes = bytes
	return changed.encode()
}

// padded returns a message for each uint, in which that one is not in its shortest form.
func (fs fields) padded(finish func(body []byte) vectors.Hex) (messages []vectors.Message) {
	for _, f := range fs {
		if f.name != "" {
			long := append(slices.Clone(f.bytes), 0)
			long[len(long)-2] |= 0x80
			messages = append(messages, bad(f.name+" not in its shortest form", vectors.Invalid, finish(fs.with(f.name, long...))))
		}
	}
	return messages
}

// otherGroups are names that a loose comparison would take for the vectors' group.
var otherGroups = []string{"OPS", "op", "ops2"}

// arbitrary returns 32 bytes that depend only on the arguments.
func arbitrary(seed ...any) [32]byte { return sha256.Sum256(fmt.Append(nil, seed...)) }

func keyAt(epoch uint64) rekey.EpochKey {
	return rekey.EpochKey{Position: rekey.Position{Epoch: epoch, Context: arbitrary("context", epoch)}, Secret: arbitrary("secret", epoch)}
}
