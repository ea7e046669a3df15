package importer

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A file that has grown has a new ID, and so have all its rows. To tell the old rows
// from the new, each import lists beside its journal a hash of every row that it sends.
//
// A row with a time is recognised anywhere in a file. A row without one is recognised
// only in a file that starts with all of the earlier file.

// A rowHash is odd for a row with a time. For another row, it covers all rows above it too.
type rowHash uint64

func (h rowHash) isTimed() bool { return h&1 == 1 }

// A listedRow is an entry of the list beside a journal.
type listedRow struct {
	number uint64 // in the plan, from 1
	hash   rowHash
}

func listPath(journalPath string) string { return strings.TrimSuffix(journalPath, ".json") + ".rows" }

// readEntries calls use with each entry of a file that has entries of one size.
func readEntries(file io.Reader, size int, use func(entry []byte)) error {
	for buffered, entry := bufio.NewReader(file), make([]byte, size); ; use(entry) {
		if _, err := io.ReadFull(buffered, entry); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// readList calls use with the first rows that an import lists.
func readList(journalPath string, limit int, use func(listedRow)) error {
	file, err := os.Open(listPath(journalPath))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return readEntries(io.LimitReader(file, int64(limit)*16), 16, func(entry []byte) {
		use(listedRow{binary.BigEndian.Uint64(entry), rowHash(binary.BigEndian.Uint64(entry[8:]))})
	})
}

// eachHash calls use with each of the plan's rows, and the ID of a file that would end with it.
func (p *Plan) eachHash(use func(row listedRow, id []byte)) error {
	var number uint64
	return readEntries(io.NewSectionReader(p.hashes, 0, math.MaxInt64), 8+idBytes, func(entry []byte) {
		number++
		use(listedRow{number, rowHash(binary.BigEndian.Uint64(entry))}, entry[8:])
	})
}

func (p *Plan) saveList(journalPath string) error {
	if err := secretfile.MkdirAll(filepath.Dir(journalPath)); err != nil {
		return err
	}
	return secretfile.Replace(listPath(journalPath), 0o600, func(w io.Writer) error {
		buffered := bufio.NewWriter(w)
		err := p.eachHash(func(row listedRow, _ []byte) {
			if !p.isOld(int(row.number)) {
				entry := binary.BigEndian.AppendUint64(buffered.AvailableBuffer(), row.number)
				_, _ = buffered.Write(binary.BigEndian.AppendUint64(entry, uint64(row.hash))) // Flush repeats an error
			}
		})
		return cmp.Or(err, buffered.Flush())
	})
}

func (p *Plan) isOld(number int) bool { return p.old != nil && p.old[number] }

// findOldRows marks the rows that other imports have sent.
func (r *run) findOldRows(ctx context.Context, through uint64) error {
	others, err := r.otherImports()
	if err == nil && len(others) > 0 {
		err = r.markOldRows(ctx, others, through)
	}
	if err != nil {
		return fmt.Errorf("compare the rows with earlier imports: %w", err)
	}
	return nil
}

// loadOldRows marks the rows that the import's first run found to be old. A later run
// must not search again, since the journal counts only the other rows.
func (p *Plan) loadOldRows(journalPath string) error {
	old := slices.Repeat([]bool{true}, p.Events+1)
	err := readList(journalPath, p.Events, func(row listedRow) { old[min(row.number, uint64(p.Events))] = false })
	if errors.Is(err, fs.ErrNotExist) {
		return nil // format 1 has no list, and sends every row
	}
	p.old, old[0] = old, false
	return err
}

type otherImport struct {
	path     string
	saved    time.Time
	isPrefix bool // the plan starts with all of its rows
}

// otherImports returns the other imports into the same deployment, by their IDs.
func (r *run) otherImports() (map[string]*otherImport, error) {
	entries, err := os.ReadDir(r.Dir)
	if _, missing := os.Stat(r.Dir); missing != nil {
		return nil, nil //nolint:nilerr,nilnil // saving the journal will say what is wrong
	}
	others, suffix := map[string]*otherImport{}, strings.TrimPrefix(filepath.Base(r.path), r.plan.ID)
	for _, entry := range entries {
		if id, ok := strings.CutSuffix(entry.Name(), suffix); ok && id != r.plan.ID {
			info, err := entry.Info()
			if err != nil {
				return nil, err
			}
			others[id] = &otherImport{path: filepath.Join(r.Dir, entry.Name()), saved: info.ModTime()}
		}
	}
	return others, err
}

func (r *run) markOldRows(ctx context.Context, others map[string]*otherImport, through uint64) error {
	p := r.plan
	byHash := make([]listedRow, 0, p.Events)
	err := p.eachHash(func(row listedRow, id []byte) {
		byHash = append(byHash, row)
		if other := others[hex.EncodeToString(id)]; other != nil {
			other.isPrefix = true
		}
	})
	if err != nil {
		return err
	}
	slices.SortFunc(byHash, func(a, b listedRow) int { return cmp.Or(cmp.Compare(a.hash, b.hash), cmp.Compare(a.number, b.number)) })
	p.old = make([]bool, p.Events+1)

	// A log that was restored from a backup may lack some imports. It is enough to confirm
	// the newest that shares rows with the plan: the log then has the older ones too.
	confirmed := false
	for _, other := range slices.SortedFunc(maps.Values(others), func(a, b *otherImport) int { return b.saved.Compare(a.saved) }) {
		j, err := loadJournal(other.path)
		if j == nil {
			return err
		}
		marked, err := p.markRowsOf(other, j.Total(), byHash)
		if err == nil && len(marked) > 0 && !confirmed {
			confirmed, err = r.logMatches(ctx, j, through)
		}
		if err != nil {
			return err
		}
		for _, number := range marked {
			p.old[number] = confirmed
		}
	}
	return p.repeatAfterNewRows()
}

// markRowsOf marks one row for each that another import has sent, and returns their numbers.
func (p *Plan) markRowsOf(other *otherImport, sent int, byHash []listedRow) (marked []uint64, _ error) {
	mark := func(number uint64) {
		if !p.old[number] {
			p.old[number], marked = true, append(marked, number)
		}
	}
	err := readList(other.path, sent, func(row listedRow) {
		// Of the rows with one hash, those that are marked come first.
		i := sort.Search(len(byHash), func(i int) bool {
			return byHash[i].hash > row.hash || byHash[i].hash == row.hash && !p.old[byHash[i].number]
		})
		if i < len(byHash) && byHash[i].hash == row.hash && (row.hash.isTimed() || other.isPrefix) {
			mark(byHash[i].number)
		}
	})
	if !errors.Is(err, fs.ErrNotExist) {
		return marked, err
	}
	for number := 1; other.isPrefix && number <= min(sent, p.Events); number++ { // format 1 has no list
		mark(uint64(number))
	}
	return marked, nil
}

// repeatAfterNewRows sends a member's old rows again if they follow a new one. Otherwise
// a join that was entered late would undo the leave that came after it.
func (p *Plan) repeatAfterNewRows() error {
	lastOld := p.Events
	for lastOld > 0 && !p.old[lastOld] {
		lastOld--
	}
	if !slices.Contains(p.old[1:lastOld+1], false) {
		return nil
	}
	hasNewRow := map[[2]string]bool{}
	for r, err := range p.rows() {
		if err != nil || r.Number > lastOld {
			return err
		}
		if who := [2]string{r.Group, r.Event.Member}; hasNewRow[who] {
			p.old[r.Number] = false
		} else if !p.old[r.Number] && (r.Event.Op == events.OpJoin || r.Event.Op == events.OpLeave || r.Event.Op == events.OpRefresh) {
			hasNewRow[who] = true
		}
	}
	return nil
}
