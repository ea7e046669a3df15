// Package highwater keeps the high-water mark: a recent commit, recorded in a file outside
// the streams. JetStream can lose a stream's last records without any error, and with them
// the removal of a member.
package highwater

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

// A File is the path of one namespace's high-water mark.
type File string

// In returns the File for a namespace in a data directory.
func In(dataDir string, ns events.Namespace) File {
	return File(filepath.Join(dataDir, ns.String()+".highwater"))
}

const layout = "keygrove high-water mark 1\ncommit %d\nrekey %d %x\nmembership %d %x\n"

// held is appended to the file while the log needs recovery.
const held = "held for recovery\n"

// ErrHeld is what Load returns between [File.Hold] and the next [File.Save].
var ErrHeld = errors.New("the log was restored, or its recovery was interrupted; a removal may be lost, so run `coordinator recover`")

// Save replaces the mark.
func (f File) Save(h ledger.Head) error { return f.write(format(h)) }

// Hold keeps coordinators from starting until the mark is saved again.
func (f File) Hold() error {
	h, _ := f.Load() // a damaged file counts as no mark
	return f.write(format(h) + held)
}

func (f File) write(text string) error {
	return secretfile.ReplaceBytes(string(f), 0o600, []byte(text))
}

func format(h ledger.Head) string {
	return fmt.Sprintf(layout, h.Commit, h.Rekey.Seq, h.Rekey.Hash[:], h.Membership.Seq, h.Membership.Hash[:])
}

// Load returns the mark, also with [ErrHeld]. Its Commit is 0 if there is none.
func (f File) Load() (ledger.Head, error) {
	text, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return ledger.Head{}, nil
	} else if err != nil {
		return ledger.Head{}, err
	}
	mark, isHeld := strings.CutSuffix(string(text), held)
	h, ok := parse(mark)
	if !ok {
		return ledger.Head{}, fmt.Errorf("%s is damaged; if `replayer verify` shows the head that you expect, delete the file", f)
	}
	if isHeld {
		return h, ErrHeld
	}
	return h, nil
}

func parse(text string) (h ledger.Head, ok bool) {
	var rekeyHash, membershipHash []byte
	_, err := fmt.Sscanf(text, layout, &h.Commit, &h.Rekey.Seq, &rekeyHash, &h.Membership.Seq, &membershipHash)
	copy(h.Rekey.Hash[:], rekeyHash)
	copy(h.Membership.Hash[:], membershipHash)
	return h, err == nil && format(h) == text
}

// Check returns [ops.ErrShortened] unless the log still holds the commit at h.
func Check(ctx context.Context, log *ops.Log, h ledger.Head) error {
	if h.Commit == 0 {
		return nil
	}
	if err := log.Rekey.Reach(ctx, h.Rekey.Seq); err != nil {
		return err
	}
	if err := log.Membership.Reach(ctx, h.Membership.Seq); err != nil {
		return err
	}
	record, err := log.Rekey.Get(ctx, h.Rekey.Seq)
	if err != nil && !errors.Is(err, ops.ErrNoRecord) {
		return err
	}
	if !h.IsAt(record) {
		return fmt.Errorf("%w: sequence %d of stream %s is no longer commit %d", ops.ErrShortened, h.Rekey.Seq, log.Rekey.Name(), h.Commit)
	}
	return nil
}
