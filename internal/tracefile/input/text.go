package input

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Quote makes a user's text short and safe to print.
func Quote(s string) string {
	const maxBytes = 60
	if len(s) > maxBytes {
		s = s[:maxBytes] + "..."
	}
	return strconv.Quote(s)
}

// Plain drops the spaces around a keyword, number or date, and turns full-width
// letters and unusual spaces into ASCII. It is never used on a name.
func Plain(text string) string {
	if !IsASCII(text) {
		text = norm.NFKC.String(text)
	}
	return strings.TrimSpace(text)
}

// IsBlank reports whether s is empty or all white space.
func IsBlank(s string) bool { return strings.TrimSpace(s) == "" }

// IsASCII reports whether s is all ASCII.
func IsASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// Key reduces a heading such as "Key ID", "key_id" or "keyId (text)" to "keyid".
func Key(heading string) string {
	if i := strings.IndexAny(heading, "(["); i > 0 {
		heading = heading[:i]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

const maxNotes = 20

// Notes collects what a reader had to assume.
type Notes struct {
	List    []string
	formats []string
}

// Add adds a note, unless the list has it or is full.
func (n *Notes) Add(note string) {
	if len(n.List) < maxNotes && !slices.Contains(n.List, note) {
		n.List = append(n.List, note)
	}
}

// Once adds only the first note that has this format, even to a full list.
func (n *Notes) Once(format string, args ...any) {
	if !slices.Contains(n.formats, format) {
		n.formats = append(n.formats, format)
		n.List = append(n.List, fmt.Sprintf(format, args...))
	}
}
