package agefile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"filippo.io/age"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/member"
)

const (
	// StanzaType is also the name of the age plugin.
	StanzaType = "keygrove"
	// fileKeyLabel starts the associated data of a file key, so that no other sealed data is
	// accepted as one.
	fileKeyLabel = "keygrove age file key\x00"
	fileKeySize  = 16
)

// ErrOtherRecipient means that a file has no stanza for the group.
var ErrOtherRecipient = errors.New("the age file is not encrypted to this group")

// A Group is an [age.Recipient] and an [age.Identity], by way of one of its members.
type Group struct {
	Name   string
	Member *member.Member
	// Associated must be the same to encrypt and to decrypt.
	Associated []byte
	// Context and Timeout bound each wait for a key. age's interfaces take no context.
	Context context.Context
	Timeout time.Duration
}

// Wrap seals a file key for the current members.
func (g *Group) Wrap(fileKey []byte) ([]*age.Stanza, error) {
	ctx, cancel := context.WithTimeout(g.Context, g.Timeout)
	defer cancel()
	sealed, err := g.Member.Seal(ctx, fileKey, g.associated())
	if err != nil {
		return nil, err
	}
	return []*age.Stanza{{Type: StanzaType, Args: []string{g.Name}, Body: sealed}}, nil
}

// Unwrap returns the file key from the group's stanza.
func (g *Group) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	_, fileKey, err := g.open(stanzas)
	if errors.Is(err, ErrOtherRecipient) {
		return nil, fmt.Errorf("%w: %w", age.ErrIncorrectIdentity, err)
	}
	return fileKey, err
}

// open also returns the stanza's index. Deployments may each have a group of this name,
// so it tries every stanza that names it.
func (g *Group) open(stanzas []*age.Stanza) (index int, fileKey []byte, failure error) {
	ctx, cancel := context.WithTimeout(g.Context, g.Timeout)
	defer cancel()
	for i, s := range stanzas {
		if groupOf(s) != g.Name {
			continue
		}
		fileKey, err := g.Member.Open(ctx, s.Body, g.associated())
		if err == nil && len(fileKey) == fileKeySize {
			return i, fileKey, nil
		}
		if failure == nil || errors.Is(failure, member.ErrForged) {
			failure = cmp.Or(err, fmt.Errorf("%w: the file key has %d bytes, not %d", member.ErrForged, len(fileKey), fileKeySize))
		}
	}
	if failure != nil {
		return 0, nil, failure
	}
	if groups := Groups(stanzas); len(groups) > 0 {
		return 0, nil, fmt.Errorf("%w, but to %.200s", ErrOtherRecipient, strings.Join(groups, ", "))
	}
	return 0, nil, fmt.Errorf("%w, or to any other; decrypt it with age", ErrOtherRecipient)
}

func (g *Group) associated() []byte { return append([]byte(fileKeyLabel), g.Associated...) }

// Groups returns the groups that a file's stanzas name.
func Groups(stanzas []*age.Stanza) (groups []string) {
	for _, s := range stanzas {
		if name := groupOf(s); name != "" && !slices.Contains(groups, name) {
			groups = append(groups, name)
		}
	}
	return groups
}

func groupOf(s *age.Stanza) string {
	if s.Type != StanzaType || len(s.Args) != 1 || events.CheckGroup(s.Args[0]) != nil {
		return ""
	}
	return s.Args[0]
}
