package trace

import (
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// opWords holds the words that files use for each operation.
var opWords = func() map[string]events.Op {
	words := map[string]events.Op{}
	for op, list := range map[events.Op]string{
		events.OpJoin: "join joins joined add adds added + in enter entered insert create created grant granted " +
			"enroll enrol enrolled subscribe subscribed connect connected",
		events.OpLeave: "leave leaves left remove removes removed - out exit exited delete deleted del revoke revoked " +
			"evict evicted unsubscribe unsubscribed disconnect disconnected quit part parted kick kicked",
		events.OpRefresh:   "refresh refreshed",
		events.OpReweigh:   "reweigh reweighed reweight",
		events.OpRotate:    "rotate rotated",
		events.OpConfigure: "configure configured",
	} {
		for word := range strings.FieldsSeq(list) {
			words[word] = op
		}
	}
	return words
}()

func opWord(text string) string { return strings.ToLower(strings.TrimSuffix(input.Plain(text), ".")) }

// opSkip is what --map-op makes of a word whose rows are to be left out.
const opSkip events.Op = "skip"

// An opMap holds the words of --map-op.
type opMap map[string]events.Op

func (m *opMap) add(s string) error {
	word, meaning := cutLast(s)
	op := opWords[opWord(meaning)]
	if opWord(meaning) == string(opSkip) {
		op = opSkip
	}
	switch word = opWord(word); {
	case word == "" || op == "":
		return errors.New("give WORD=OP, with join, leave, refresh, reweigh, rotate, configure or skip")
	case word == "*" && op != opSkip:
		return errors.New("* can only be skipped: name each word that changes a group")
	case (*m)[word] != "" && (*m)[word] != op:
		return fmt.Errorf("%s already means %s", input.Quote(word), (*m)[word])
	case *m == nil:
		*m = opMap{}
	}
	(*m)[word] = op
	return nil
}

// find returns "" for a word that has no meaning.
func (m opMap) find(text string) events.Op {
	if op := events.Op(text); m == nil && (op == events.OpJoin || op == events.OpLeave) {
		return op // the usual case, without a lookup
	}
	word := opWord(text)
	if op := m[word]; op != "" {
		return op
	} else if m["*"] != "" && word != "" {
		return opSkip
	}
	return opWords[word]
}

// cutLast cuts at the last "=", since a name such as "cn=ops" may have one.
func cutLast(s string) (before, after string) {
	i := strings.LastIndexByte(s, '=')
	return s[:max(i, 0)], s[i+1:]
}

// A groupMap gives each of a file's names for a group its own valid name.
type groupMap struct {
	auto     bool
	to, from map[string]string
}

func (m *groupMap) add(s string) error {
	if s == "auto" {
		m.auto = true
		return nil
	}
	name, group := cutLast(s)
	if name == "" {
		return errors.New("give NAME=GROUP, or auto")
	} else if err := events.CheckGroup(group); err != nil {
		return err
	}
	if m.to == nil {
		m.to, m.from = map[string]string{}, map[string]string{}
	}
	if other := m.from[group]; other != "" && other != name {
		return twoToOne(other, name, group)
	} else if other := m.to[name]; other != "" && other != group {
		return fmt.Errorf("%s is already mapped to %s", input.Quote(name), other)
	}
	m.to[name], m.from[group] = group, name
	return nil
}

func twoToOne(a, b, group string) error {
	return fmt.Errorf("--map-group would make both %s and %s the group %s: give each its own", input.Quote(a), input.Quote(b), group)
}

func (m *groupMap) find(name string) (string, error) {
	name = strings.TrimSpace(name)
	if group := m.to[name]; group != "" {
		return group, nil
	}
	group := input.Plain(name)
	if m.auto && name != "" {
		group = autoGroup(name)
	}
	if other := m.from[group]; other != "" {
		return "", twoToOne(other, name, group)
	}
	return group, nil
}

var (
	separatorRun = input.NewPattern(`[^A-Za-z0-9_]+`)
	accents      = input.NewPattern(`\p{Mn}`)
	hashSuffix   = input.NewPattern(`--[a-z2-7]{13}$`)
)

// autoGroup must never change, and depends on the name alone, so that every file and
// every run agree. A valid name stays, unless it could be the result for another name.
func autoGroup(name string) string {
	if events.CheckGroup(name) == nil && !hashSuffix.MatchString(name) {
		return name
	}
	hash := sha256.Sum256([]byte(name))
	suffix := "--" + strings.ToLower(base32.StdEncoding.EncodeToString(hash[:])[:13])
	readable := strings.Trim(separatorRun().ReplaceAllString(accents().ReplaceAllString(norm.NFD.String(name), ""), "-"), "-")
	if readable == "" {
		readable = "group"
	}
	return readable[:min(len(readable), events.MaxGroupLen-len(suffix))] + suffix
}
