package trace

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// nullWords are what databases, R and people write in a cell that has no value.
var nullWords = []string{"null", `\n`, "none", "na", "n/a", "#n/a", "-"}

// dropNulls empties such cells. It leaves names alone, since "NA" can be one.
func (r *Reader) dropNulls(rec *record) {
	for _, f := range []field{fieldTime, fieldStart, fieldEnd, fieldWeight, fieldKeyID, fieldID, fieldAlgorithm, fieldBackwardSecrecy, fieldMinWeight} {
		text := strings.TrimSpace(rec.text[f])
		if text != "" && slices.ContainsFunc(nullWords, func(word string) bool { return len(word) == len(text) && strings.EqualFold(word, text) }) {
			r.notes.Once("%s is read as no value, first as the %s on line %d", input.Quote(text), f, rec.line)
			rec.text[f] = ""
		}
	}
}

// maxSpellings bounds the groups that are remembered to find two spellings of one.
const maxSpellings = 10_000

var roundedNumber = input.NewPattern(`^\d[.,]\d+E\+\d\d$`)

// noteOddNames notes a name that is valid, but probably not what was meant. Names are
// never corrected: a guess could remove the wrong member.
func (r *Reader) noteOddNames(group, member string, line int) {
	if isConfusable(member) {
		r.notes.Once("names are compared exactly, and %s on line %d has odd spaces, invisible characters or separate accents",
			input.Quote(member), line)
	}
	if strings.Contains(member, "E+") && roundedNumber.MatchString(member) {
		r.notes.Once("%s on line %d looks like a long number that a spreadsheet rounded: save that column as text", input.Quote(member), line)
	}
	if len(member) > 1 && member[0] == '\'' && strings.ContainsAny(member[1:2], "=+-@") {
		r.notes.Once("%s on line %d is read with its apostrophe: if that only keeps a spreadsheet from running it, remove it", input.Quote(member), line)
	}
	lower := strings.ToLower(group)
	if first, seen := r.spellings[lower]; seen && first != group {
		r.notes.Once("letter case counts, so %s on line %d is not the group %s", input.Quote(group), line, input.Quote(first))
	} else if !seen && len(r.spellings) < maxSpellings && len(group) <= events.MaxGroupLen {
		r.spellings[strings.Clone(lower)] = strings.Clone(group)
	}
}

// noteSkippedGroup notes a row that is skipped for what may be a typing error in its group's name.
func (r *Reader) noteSkippedGroup(group string, line int) {
	if r.firstSkipped == "" {
		r.firstSkipped = input.Quote(group)
	}
	bare := strings.TrimFunc(group, func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) })
	if strings.EqualFold(bare, r.options.Group) {
		r.notes.Once("rows of group %s are skipped, first on line %d: it is not exactly %s", input.Quote(group), line, input.Quote(r.options.Group))
	}
}

// isConfusable reports whether a name could look like another that it does not equal.
func isConfusable(name string) bool {
	if strings.TrimSpace(name) != name {
		return true
	}
	invisible := func(r rune) bool {
		return r != ' ' && unicode.In(r, unicode.Cf, unicode.Zs) || r == unicode.ReplacementChar
	}
	return !input.IsASCII(name) && (!norm.NFC.IsNormalString(name) || strings.ContainsFunc(name, invisible))
}
