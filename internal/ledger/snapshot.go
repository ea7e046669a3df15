package ledger

import (
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// snapshotVersion changes with the layout of anything in a snapshot. A snapshot is
// only a cache, so one of another version is not read.
const snapshotVersion = 2

// AppendBinary appends a copy of the Ledger, which must have no open batch. It holds
// the roster, and no secret.
func (l *Ledger) AppendBinary(b []byte) ([]byte, error) {
	if l.isOpen() {
		return nil, fmt.Errorf("snapshot: %w", errOpenBatch)
	}
	b = l.membership.append(wire.AppendUint(wire.AppendUint(b, snapshotVersion), l.commits))
	b = append(wire.AppendUint(b, l.rules), l.respelled[:]...)
	b = wire.AppendUint(l.keyChanges.append(b), len(l.installations))
	for _, in := range l.installations {
		b = wire.AppendUint(in.append(b), l.leavesUnder[in.Master])
	}
	part, err := l.state.AppendBinary(nil)
	if err != nil {
		return nil, err
	}
	// A member's keys take less room than its name, identity and place.
	b = wire.AppendBytes(slices.Grow(b, 2*len(part)), part)
	for g := range l.state.Groups() {
		if part, err = l.Sender(g).AppendBinary(part[:0]); err != nil {
			return nil, err
		}
		b = wire.AppendBytes(b, part)
	}
	return b, nil
}

// Restore returns the Ledger that AppendBinary wrote.
func Restore(v signed.Verifier, data []byte) (*Ledger, error) {
	l, r := New(v), wire.NewReader(data)
	r.Require(r.Uint() == snapshotVersion, "another version")
	l.commits, l.membership = r.Uint(), readTip(r)
	l.rules = r.Uint()
	r.Fill(l.respelled[:])
	l.restoreKeyChanges(r)
	for range r.Count(len(Installation{}.Key)) {
		in := readInstallation(r)
		_, seen := l.leavesUnder[in.Master]
		r.Require(!seen, "master installed twice")
		l.installations, l.leavesUnder[in.Master] = append(l.installations, in), int(r.Uint())
	}
	if state := r.Bytes(); r.OK() {
		if err := l.state.UnmarshalBinary(state); err != nil {
			return nil, fmt.Errorf("snapshot: %w", err)
		}
	}
	for g := range l.state.Groups() {
		if err := l.Sender(g).UnmarshalBinary(r.Bytes()); err != nil {
			return nil, fmt.Errorf("snapshot of group %q: %w", g.Name, err)
		}
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("snapshot: %w", err)
	}
	return l, nil
}
