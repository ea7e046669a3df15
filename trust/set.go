package trust

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A Set is the signing keys of one deployment. Only a trust file can add to it: no
// signed message does, so whoever steals one key cannot name the next.
//
// The zero Set trusts nothing. A Set is safe for concurrent use.
type Set struct{ source *source }

// An Entry is one key of a [Set].
type Entry struct {
	Key Key
	// LastCommit is 0 unless the key is retired. A retired key is good only for
	// checking the log, up to this commit.
	LastCommit uint64
}

// Retired reports whether trust in the key has ended.
func (e Entry) Retired() bool { return e.LastCommit > 0 }

// A retired key has its own block type, so that no reader takes it for a trusted one.
const (
	retiredType      = "KEYGROVE RETIRED KEY"
	lastCommitHeader = "Last-Commit"
)

// maxKeys bounds the work that a bad signature causes.
const maxKeys = 256

// NewSet returns the Set of a deployment's first key and its later ones.
func NewSet(first Entry, later ...Entry) Set {
	return Set{&source{entries: append([]Entry{first}, later...)}}
}

// Set returns the Set of a deployment that has had only this key. The zero Key gives the zero Set.
func (k Key) Set() Set {
	if k == (Key{}) {
		return Set{}
	}
	return NewSet(Entry{Key: k})
}

// ParseSet reads a Set in the form that [Set.PEM] writes.
func ParseSet(text []byte) (Set, error) {
	entries, err := parseEntries(text)
	if err != nil {
		return Set{}, err
	}
	return Set{&source{entries: entries}}, nil
}

func parseEntries(text []byte) (entries []Entry, err error) {
	// Block by block, because pem.Decode silently skips a damaged one.
	const begin = "\n-----BEGIN "
	blocks := bytes.Split(append([]byte("\n"), secretfile.Normalize(text)...), []byte(begin))[1:]
	if len(blocks) > maxKeys {
		return nil, fmt.Errorf("a trust file lists at most %d keys", maxKeys)
	}
	for i, rest := range blocks {
		block, _ := pem.Decode(append([]byte(begin), rest...))
		if i > 0 && block != nil && block.Type != pemType && block.Type != retiredType {
			continue // such as a certificate that is kept in the same file
		}
		entry, ok := parseEntry(block)
		switch seen := slices.IndexFunc(entries, func(e Entry) bool { return e.Key == entry.Key }); {
		case !ok && i == 0:
			return nil, errNoKey
		case !ok:
			return nil, fmt.Errorf("key %d of %d is damaged; get a new copy of coordinator.pub", i+1, len(blocks))
		case seen < 0:
			entries = append(entries, entry)
		case entry.Retired(): // a newer file was appended to an older one
			entries[seen] = entry
		}
	}
	if len(entries) == 0 {
		return nil, errNoKey
	}
	return entries, nil
}

func parseEntry(block *pem.Block) (e Entry, ok bool) {
	if block == nil {
		return e, false
	}
	if e.Key, ok = parseDER(block.Bytes); block.Type == retiredType {
		last, err := strconv.ParseUint(block.Headers[lastCommitHeader], 10, 64)
		return Entry{e.Key, last}, ok && err == nil && last > 0
	}
	return e, ok && block.Type == pemType
}

// PEM returns the text of a trust file. With one key, it is that of [Key.PEM].
func (s Set) PEM() (text []byte) {
	for _, e := range s.Entries() {
		block := pem.Block{Type: pemType, Bytes: e.Key.der()}
		if e.Retired() {
			block.Type, block.Headers = retiredType, map[string]string{lastCommitHeader: strconv.FormatUint(e.LastCommit, 10)}
		}
		text = append(text, pem.EncodeToMemory(&block)...)
	}
	return text
}

// Entries returns the keys, starting with the deployment's first.
func (s Set) Entries() []Entry {
	entries, _ := s.source.current(rereadAfter)
	return slices.Clone(entries)
}

// First returns the deployment's first key, which identifies the deployment even after it is
// retired.
func (s Set) First() Key {
	if entries := s.Entries(); len(entries) > 0 {
		return entries[0].Key
	}
	return Key{}
}

// Find returns a key's entry.
func (s Set) Find(key Key) (Entry, bool) {
	for _, e := range s.Entries() {
		if e.Key == key {
			return e, true
		}
	}
	return Entry{}, false
}

// Verify returns nil if a key that is not retired made the Ed25519 signature.
func (s Set) Verify(message, signature []byte) error {
	signer := func(entries []Entry) int {
		for i, e := range slices.Backward(entries) {
			if ed25519.Verify(e.Key[:], message, signature) {
				return i
			}
		}
		return -1
	}
	entries, readErr := s.source.current(rereadAfter)
	i := signer(entries)
	if i < 0 { // the key may have come into the file just now
		before := entries
		if entries, readErr = s.source.current(0); !slices.Equal(entries, before) {
			i = signer(entries)
		}
	}
	switch {
	case i < 0 && readErr != nil:
		return fmt.Errorf("%w; reading it again failed: %s", lacksKey(entries), readErr.Error())
	case i < 0:
		return lacksKey(entries)
	case entries[i].Retired():
		return fmt.Errorf("its signing key, %s, is retired", entries[i].Key.ID())
	}
	return nil
}

// lacksKey gives both possible causes, because a signature does not say which key made it.
func lacksKey(entries []Entry) error {
	var ids []string
	for _, e := range entries {
		if !e.Retired() {
			ids = append(ids, string(e.Key.ID()))
		}
	}
	if len(ids) == 0 {
		return errors.New("no signing key is trusted")
	}
	return fmt.Errorf("the trust file lacks the current signing key, or is another deployment's (it trusts %s)", strings.Join(ids, ", "))
}
