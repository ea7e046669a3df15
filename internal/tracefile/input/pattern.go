package input

import (
	"regexp"
	"strings"
	"sync"
)

// A Pattern is a regular expression that is compiled when it is first used, so that
// commands which read no file start sooner.
type Pattern func() *regexp.Regexp

// NewPattern returns the Pattern of a valid expression.
func NewPattern(expr string) Pattern {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}

// MatchString reports whether s contains a match.
func (p Pattern) MatchString(s string) bool { return p().MatchString(s) }

// AnyOf returns an expression that matches any of the alternatives, which spaces separate.
func AnyOf(alternatives string) string {
	return "(" + strings.Join(strings.Fields(alternatives), "|") + ")"
}
