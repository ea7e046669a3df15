package importer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// A journal records how far one import into one deployment has come. It is saved before
// the first batch and after each, so at most one batch is in the log and not in here.
type journal struct {
	Tally
	// Through is a sequence of the log from before that unrecorded batch.
	Through uint64 `json:"through"`
	// Group and Last are of the last event counted. They show whether the log is
	// still the one that the journal was written for.
	Group string         `json:"group,omitzero"`
	Last  events.Receipt `json:"last,omitzero"`
}

// loadJournal returns nil if there is none.
func loadJournal(path string) (*journal, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var j journal
	if err := json.Unmarshal(data, &j); err != nil {
		return nil, fmt.Errorf("the journal %s is damaged (%w): remove it to send the file from its first row", path, err)
	}
	return &j, nil
}

func (j *journal) save(path string) error {
	if err := secretfile.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	return secretfile.Replace(path, 0o600, func(w io.Writer) error { return json.NewEncoder(w).Encode(j) })
}

// A Tally counts events by their outcomes.
type Tally struct {
	Applied    int `json:"applied"`
	Rejected   int `json:"rejected"`
	Duplicates int `json:"duplicates"`
	// Findings give the lines of those that were not applied.
	Findings trace.Findings `json:"findings"`
}

// Total returns how many events were counted.
func (t *Tally) Total() int { return t.Applied + t.Rejected + t.Duplicates }

func (t *Tally) count(line int, r events.Receipt) {
	t.Findings.Count(uint64(line), r)
	switch r.Outcome {
	case events.Applied:
		t.Applied++
	case events.Rejected:
		t.Rejected++
	case events.Duplicate:
		t.Duplicates++
	}
}
