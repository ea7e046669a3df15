// Package snapshot keeps a signed copy of a ledger, so that a start need not read the
// whole log. It is only a cache, and holds the roster but no secret.
package snapshot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// A Snapshot is a ledger at a commit.
type Snapshot struct {
	Ledger *ledger.Ledger
	Head   ledger.Head
	// LastEvent is when the head's last event was stored, in Unix nanoseconds. It tells
	// that event from another that got the same sequence after a lost tail.
	LastEvent int64
}

// Encode returns the body to [File.Save].
func (s Snapshot) Encode() ([]byte, error) {
	b := append(wire.AppendUint(nil, s.Head.Rekey.Seq), s.Head.Rekey.Hash[:]...)
	return s.Ledger.AppendBinary(wire.AppendUint(b, uint64(s.LastEvent)))
}

func parse(v signed.Verifier, body []byte) (s Snapshot, err error) {
	r := wire.NewReader(body)
	s.Head.Rekey.Seq = r.Uint()
	r.Fill(s.Head.Rekey.Hash[:])
	s.LastEvent = int64(r.Uint())
	if s.Ledger, err = ledger.Restore(v, r.Rest()); err != nil {
		return Snapshot{}, err
	}
	s.Head.Commit, s.Head.Membership = s.Ledger.Commits(), s.Ledger.Membership()
	return s, r.End()
}

// A File is the path of one namespace's snapshot.
type File string

// In returns the File for a namespace in a data directory.
func In(dataDir string, ns events.Namespace) File {
	return File(filepath.Join(dataDir, ns.String()+".snapshot"))
}

// Save replaces the snapshot.
func (f File) Save(s *signed.Signer, body []byte) error {
	return secretfile.ReplaceBytes(string(f), 0o600, s.Sign(signed.Snapshot, nil, body))
}

// Load returns the snapshot, if its signature is valid and it belongs to this log.
func (f File) Load(ctx context.Context, log *ops.Log, v signed.Verifier) (Snapshot, error) {
	message, err := os.ReadFile(string(f))
	if err != nil {
		return Snapshot{}, err
	}
	body, err := v.Open(signed.Snapshot, nil, message)
	if err != nil {
		return Snapshot{}, fmt.Errorf("%s is damaged, or its key is retired: %w", f, err)
	}
	s, err := parse(v, body)
	if err != nil {
		return Snapshot{}, fmt.Errorf("%s: %w", f, err)
	}
	if err := highwater.Check(ctx, log, s.Head); err != nil {
		return Snapshot{}, err
	}
	last, err := log.Membership.Get(ctx, s.Head.Membership.Seq)
	if err == nil && last.Time.UnixNano() != s.LastEvent {
		err = errors.New("the log's event at the snapshot's sequence is another one")
	}
	return s, err
}

// CheckLog returns a [*ledger.Fault] unless both streams still hash to head. It only
// hashes, so it takes little memory: unchanged records would fold as they did before.
func CheckLog(ctx context.Context, log *ops.Log, v signed.Verifier, head ledger.Head) error {
	assembler := ledger.NewAssembler(v, ledger.Origin(v))
	rekey, membership := log.Rekey.Read(ctx, 0, head.Rekey.Seq), log.Membership.Read(ctx, 0, head.Membership.Seq)
	if err := cmp.Or(ledger.Replay(ctx, assembler, rekey, membership, func(*ledger.Batch) error { return nil }), assembler.End()); err != nil {
		return err
	}
	at := assembler.Head()
	if at != head {
		return &ledger.Fault{Stream: log.Rekey.Name(), Seq: at.Rekey.Seq + 1, Problem: "the log does not lead to the snapshot"}
	}
	return nil
}
