// Package ledgertest builds logs in memory, as a coordinator would write them. The
// same seed and the same calls give the same bytes.
package ledgertest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// A Log is both streams of a deployment, and the coordinator that writes them.
type Log struct {
	SigningKey ed25519.PrivateKey
	Signer     *signed.Signer
	// Masters holds every master that was installed.
	Masters rekey.Masters
	// Ledger is the coordinator's live state.
	Ledger *ledger.Ledger
	// Rules is the version under which events are committed. At first it is today's.
	Rules uint64
	// Limits bound each batch. At first they are those of a server with default settings.
	Limits ledger.Limits
	// Now is the clock. It moves on by a millisecond for each event and each commit.
	Now time.Time

	// Membership and Rekey are the streams. Sequence n is at index n-1.
	Membership, Rekey []events.Record
	// Batches are the commits. Number n is at index n-1.
	Batches []*ledger.Batch

	t         testing.TB
	seed      uint64
	assembler *ledger.Assembler
}

// New returns a log in the default namespace, with its first master installed.
func New(t testing.TB, seed uint64) *Log { return NewIn(t, seed, events.DefaultNamespace) }

// NewIn is New in another namespace.
func NewIn(t testing.TB, seed uint64, ns events.Namespace) *Log {
	t.Helper()
	keySeed := sha256.Sum256(fmt.Appendf(nil, "signing key %d", seed))
	key := ed25519.NewKeyFromSeed(keySeed[:])
	signer := signed.NewSigner(key, ns)
	l := &Log{
		SigningKey: key,
		Signer:     signer,
		Masters:    rekey.Masters{},
		Ledger:     ledger.New(signer.Verifier),
		Rules:      projection.Rules,
		Limits:     ledger.Limits{Events: math.MaxInt, Records: jsapi.DefaultBatchLimit, Payload: 1 << 20},
		Now:        time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC),
		t:          t,
		seed:       seed,
		assembler:  ledger.NewAssembler(signer.Verifier, ledger.Origin(signer.Verifier)),
	}
	l.Install(false)
	return l
}

// Head returns where the last commit left both streams.
func (l *Log) Head() ledger.Head { return l.assembler.Head() }

// Publish stores any text as a group's event, and returns its sequence. Nothing
// is applied until Commit.
func (l *Log) Publish(group, text string) uint64 {
	seq := uint64(len(l.Membership) + 1)
	subject := l.Signer.Namespace.Subject(events.TopicMembership, group)
	l.Membership = append(l.Membership, events.Record{Seq: seq, Time: l.tick(), Subject: subject, Data: []byte(text)})
	return seq
}

// PublishEvent is Publish for a valid event.
func (l *Log) PublishEvent(group string, e events.Event) uint64 {
	l.t.Helper()
	text, err := e.Encode()
	l.must(err)
	return l.Publish(group, string(text))
}

// Commit commits the events that are waiting, in one batch if the Limits allow.
func (l *Log) Commit() []*ledger.Step {
	l.t.Helper()
	var steps []*ledger.Step
	for _, r := range l.Membership[l.Ledger.Membership().Seq:] {
		entry, err := ledger.NextEntryUnder(l.Rules, l.Signer.Namespace, l.Ledger.Membership(), r)
		l.must(err)
		l.Ledger.Apply(&entry)
		if r.Seq == uint64(len(l.Membership)) || l.Ledger.Full(l.Limits) {
			steps = append(steps, l.write(l.Ledger.Draft(l.Masters)))
		}
	}
	return steps
}

// Install commits a new master. Events that are waiting go on waiting.
func (l *Log) Install(recovery bool) rekey.MasterID {
	l.t.Helper()
	master := rekey.Master(sha256.Sum256(fmt.Appendf(nil, "master %d %d", l.seed, len(l.Ledger.Installations()))))
	l.Masters[master.ID()] = master
	l.write(l.Ledger.DraftInstallation(master.ID(), recovery, l.Now))
	return master.ID()
}

// Stray stores a record in the rekey stream that no coordinator wrote.
func (l *Log) Stray(subject, text string) {
	l.t.Helper()
	l.store(events.Record{Seq: uint64(len(l.Rekey) + 1), Subject: subject, Data: []byte(text)})
}

func (l *Log) write(d *ledger.Draft, err error) *ledger.Step {
	l.t.Helper()
	l.must(err)
	records, head := d.Sign(l.Signer, l.assembler.Tip(), l.tick())
	for _, r := range records {
		l.store(r)
	}
	if head != l.Head() {
		l.t.Fatalf("ledgertest: the draft leads to %s, but its records to %s", head, l.Head())
	}
	return d.Step
}

func (l *Log) store(r events.Record) {
	l.t.Helper()
	r.Time = l.Now
	l.Rekey = append(l.Rekey, r)
	batch, err := l.assembler.Add(r)
	l.must(err)
	if batch != nil {
		l.Batches = append(l.Batches, batch)
	}
}

func (l *Log) tick() time.Time {
	l.Now = l.Now.Add(time.Millisecond)
	return l.Now
}

func (l *Log) must(err error) {
	if err != nil {
		l.t.Helper()
		l.t.Fatalf("ledgertest: %v", err)
	}
}

// ChangeKey installs a new signing key, which becomes the Log's SigningKey and Signer.
// Logs of one seed that give the same name get the same key.
func (l *Log) ChangeKey(name string) {
	l.t.Helper()
	seed := sha256.Sum256(fmt.Appendf(nil, "signing key %d %s", l.seed, name))
	key := ed25519.NewKeyFromSeed(seed[:])
	next := l.Signer.Signer(key)
	records, err := l.Ledger.SignKeyChange(l.Signer, next, l.assembler, l.tick())
	l.must(err)
	for _, r := range records {
		l.store(r)
	}
	_, err = l.Ledger.Fold(l.Batches[len(l.Batches)-1], ledger.Checks{})
	l.must(err)
	l.SigningKey, l.Signer = key, next
}
