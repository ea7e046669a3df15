// Package vectors reads the protocol's test vectors, which docs/protocol.md describes.
// It uses no other package of the module, so that an independent member can import it.
package vectors

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
)

// A File is all the vectors, for one group of one deployment.
type File struct {
	Namespace      string     `json:"namespace"`
	CoordinatorKey Hex        `json:"coordinator_key"`
	Deployment     Hex        `json:"deployment"`
	Group          string     `json:"group"`
	Identities     []Identity `json:"identities"`
	Answers        []Answer   `json:"answers"`
	Histories      []History  `json:"histories"`
	Heads          []Message  `json:"heads"`
	Sealed         []Sealed   `json:"sealed"`
	Exports        []Export   `json:"exports"`

	BadExportLengths []int       `json:"bad_export_lengths,omitzero"`
	Names            []Name      `json:"names,omitzero"`
	Timelines        []Timeline  `json:"timelines,omitzero"`
	JSON             []JSON      `json:"json,omitzero"`
	BlockAnswers     []Answer    `json:"block_answers,omitzero"`
	Receipts         []Receipt   `json:"receipts,omitzero"`
	TrustFiles       []TrustFile `json:"trust_files,omitzero"`
}

// An Identity is a member's key pair, in each of its forms.
type Identity struct {
	Suite      uint16 `json:"suite"`
	PrivateKey Hex    `json:"private_key"`
	PublicKey  Hex    `json:"public_key"`
	KeyID      string `json:"key_id"`
	File       string `json:"file"`
}

// An Answer is a message that comes in reply to a request.
type Answer struct {
	Request Request `json:"request"`
	Message
}

// A Request is the fields of a request for a welcome, and their encoding.
type Request struct {
	Identity int    `json:"identity"`
	Member   string `json:"member"`
	Nonce    Hex    `json:"nonce"`
	Known    Key    `json:"known"`
	Wanted   uint64 `json:"wanted"`
	Block    uint64 `json:"block,omitzero"`
	Bytes    Hex    `json:"bytes"`
}

// A History is a member's state, and the rekey events that it hears next.
type History struct {
	Comment string    `json:"comment"`
	Key     Key       `json:"key"`
	Path    []Node    `json:"path"`
	Steps   []Message `json:"steps"`
}

// A Message is signed bytes, good or bad.
type Message struct {
	Comment string `json:"comment"`
	Bytes   Hex    `json:"message"`
	Outcome
}

// An Outcome is what a member makes of a Message.
type Outcome struct {
	Result Result `json:"result"`
	Head   Head   `json:"head,omitzero"`
	Reason uint64 `json:"reason,omitzero"`
	Since  uint64 `json:"since,omitzero"`
	Key    Key    `json:"key,omitzero"`
	Path   []Node `json:"path,omitzero"`

	Forked    bool  `json:"forked,omitzero"`
	Recovered bool  `json:"recovered,omitzero"`
	Others    []Key `json:"others,omitzero"`
}

// A Result is the kind of an Outcome.
type Result string

// The results, by the names that the protocol gives them.
const (
	OK       Result = "ok"
	Invalid  Result = "invalid"
	Refused  Result = "refused"
	Old      Result = "old"
	Gap      Result = "gap"
	Fork     Result = "fork"
	Excluded Result = "excluded"
	WrongTag Result = "wrong tag"
)

// A Head is a group's latest epoch. Its Key has no secret.
type Head struct {
	Key
	Through uint64 `json:"through"`
	Time    int64  `json:"time"`
}

// A Key is an epoch of one history, with or without its secret.
type Key struct {
	Epoch   uint64 `json:"epoch"`
	Context Hex    `json:"context"`
	Secret  Hex    `json:"secret,omitzero"`
}

// A Node is one key of a path.
type Node struct {
	ID     uint64 `json:"id"`
	Secret Hex    `json:"secret"`
}

// Sealed is an application's data, good or bad.
type Sealed struct {
	Comment    string `json:"comment"`
	Key        Key    `json:"key"`
	Associated Hex    `json:"associated"`
	Message    Hex    `json:"message"`
	Result     Result `json:"result"`
	Salt       Hex    `json:"salt,omitzero"`
	Plaintext  Hex    `json:"plaintext"`
}

// An Export is a secret that is derived for another protocol.
type Export struct {
	Key    Key    `json:"key"`
	Label  string `json:"label"`
	Length int    `json:"length"`
	Secret Hex    `json:"secret"`
}

// A Name is some bytes, and whether they may name a group and a member.
type Name struct {
	Comment string `json:"comment"`
	Name    Hex    `json:"name"`
	Group   bool   `json:"group"`
	Member  bool   `json:"member"`
}

// A Timeline is what happens to one member from its start.
type Timeline struct {
	Comment string   `json:"comment"`
	Steps   []Moment `json:"steps"`
}

// A Moment has a request that the member sends, the answer to its last request, a message
// that it hears, or none of them.
type Moment struct {
	Comment string `json:"comment"`
	// At is the time on the member's clock, in microseconds.
	At      int64   `json:"at"`
	Request Request `json:"request,omitzero"`
	Answer  Hex     `json:"answer,omitzero"`
	Heard   Hex     `json:"heard,omitzero"`
	Then    State   `json:"then"`
}

// A State is what decides whether a member may seal. A member that is Out has no other.
type State struct {
	Epoch     uint64 `json:"epoch,omitzero"`
	Context   Hex    `json:"context,omitzero"`
	InStep    bool   `json:"in_step"`
	Confirmed int64  `json:"confirmed,omitzero"`
	Seals     bool   `json:"seals"`
	Forks     int    `json:"forks,omitzero"`
	Out       bool   `json:"out,omitzero"`
}

// JSON is a signed JSON message, good or bad.
type JSON struct {
	Comment string `json:"comment,omitzero"`
	Name    string `json:"name"`
	Subject string `json:"subject"`
	Request string `json:"request"`
	Message string `json:"message"`
	Result  Result `json:"result"`
	Object  string `json:"object,omitzero"`
}

// A Receipt is an event that was published, and signed JSON that may hold its receipt.
type Receipt struct {
	Comment string `json:"comment"`
	Subject string `json:"subject"`
	Event   string `json:"event"`
	Digest  Hex    `json:"digest"`
	Seq     uint64 `json:"seq"`
	JSON    JSON   `json:"json"`
	// Outcome is empty unless the message holds the event's own receipt.
	Outcome string `json:"outcome"`
}

// A TrustFile is the text of a coordinator.pub, and heads that are checked by it.
type TrustFile struct {
	Comment    string    `json:"comment"`
	File       string    `json:"file"`
	Result     Result    `json:"result"`
	Deployment Hex       `json:"deployment,omitzero"`
	Heads      []Message `json:"heads,omitzero"`
}

// Hex is bytes. It is a string so that it compares with ==, and is never nil.
type Hex string

// MarshalText writes the bytes in hexadecimal.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, []byte(h)), nil }

// UnmarshalText reads hexadecimal digits.
func (h *Hex) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode(nil, text)
	*h = Hex(decoded)
	return err
}

// Path is where the file is: under the nearest folder above the test's own that has a go.mod.
var Path = func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return filepath.Join(dir, "rekey", "testdata", "vectors.json")
}()

// Read reads the file.
func Read(t testing.TB) (f File) {
	t.Helper()
	text, err := os.ReadFile(Path)
	if err == nil {
		err = json.Unmarshal(text, &f)
	}
	if err != nil {
		t.Fatal(err)
	}
	return f
}
