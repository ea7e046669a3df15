package trust

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// rereadAfter is how long a key stays trusted after the file has retired it.
const rereadAfter = time.Second

// LoadSet reads a Set from a trust file or a bundle, and follows that file: a new copy
// takes effect within a second, with no restart. While the file is missing, damaged or
// another deployment's, the keys that were last read stay.
func LoadSet(path string) (Set, error) {
	entries, err := load(path, parseEntries)
	if err != nil {
		return Set{}, err
	}
	s := &source{entries: entries, read: time.Now()}
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() { // a pipe can be read only once
		if s.path, err = filepath.Abs(path); err != nil {
			return Set{}, err
		}
	}
	return Set{s}, nil
}

func load[T any](path string, parse func([]byte) (T, error)) (parsed T, err error) {
	text, err := secretfile.ReadText(path)
	if err != nil {
		return parsed, fmt.Errorf("read the coordinator's public key: %w", err)
	}
	defer clear(text) // a bundle has secrets too
	if parsed, err = parse(unbundle(text)); err != nil {
		return parsed, fmt.Errorf("%s: %w", path, err)
	}
	return parsed, nil
}

// unbundle returns the keys' text from a client's bundle, and any other text as it is.
func unbundle(text []byte) []byte {
	var bundle struct {
		Trust string `json:"trust"`
	}
	if json.Unmarshal(text, &bundle) != nil {
		return text
	}
	return []byte(bundle.Trust)
}

// A source holds a Set's entries, which are replaced and never changed.
type source struct {
	path string // empty if the entries are fixed

	mu      sync.Mutex
	entries []Entry
	read    time.Time
	failure error // of the last reading
}

// current returns the entries, and why they may not be those of the file.
func (s *source) current(maxAge time.Duration) ([]Entry, error) {
	if s == nil {
		return nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.path != "" && time.Since(s.read) >= maxAge {
		entries, err := load(s.path, parseEntries)
		if err == nil && entries[0].Key != s.entries[0].Key {
			err = fmt.Errorf("%s starts with another deployment's key", s.path)
		}
		if s.read, s.failure = time.Now(), err; err == nil {
			s.entries = entries
		}
	}
	return s.entries, s.failure
}
